"""Arrays that write their arithmetic onto a tape: the part of `pytensor.tensor` that the models use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesmort.inference.logp import tape as codes
from bayesmort.inference.logp.tape import Form, Tape


@dataclass(frozen=True, eq=False)
class Tensor:
    tape: Tape
    form: Form

    # NumPy then leaves `array + tensor` and the like to the methods here.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.form.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __add__(self, other: Any) -> "Tensor":
        return Tensor(self.tape, self.tape.add(self.form, form_of(other)))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Tensor):
            return Tensor(self.tape, self.tape.apply(codes.MULTIPLY, self.form, other.form))
        form = self.form.scaled(other)
        return Tensor(self.tape, form) if np.any(other) else form.shift

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Tensor":
        return self * -1

    def __sub__(self, other: Any) -> "Tensor":
        return self + -other

    def __rsub__(self, other: Any) -> "Tensor":
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.apply(codes.RECIPROCAL) * other

    def __pow__(self, power: float) -> "Tensor":
        return self.apply({2: codes.SQUARE, 0.5: codes.SQRT}[power])

    def __abs__(self) -> "Tensor":
        return self.apply(codes.ABS)

    def __getitem__(self, key: Any) -> "Tensor":
        return self.rearranged(lambda places: places[key])

    def reshape(self, shape: tuple[int, ...]) -> "Tensor":
        return self.rearranged(lambda places: places.reshape(shape))

    def ravel(self) -> "Tensor":
        return self.reshape((-1,))

    def sum(self, axis: int | None = None) -> "Tensor":
        axes = tuple(range(self.ndim)) if axis is None else (axis % self.ndim,)
        return Tensor(self.tape, self.form.summed(axes)) if axes else self

    def dot(self, matrix: np.ndarray) -> "Tensor":
        return Tensor(self.tape, self.tape.times_matrix(self.form, matrix))

    def apply(self, operation: int) -> "Tensor":
        return Tensor(self.tape, self.tape.apply(operation, self.form))

    def rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> "Tensor":
        """Runs `move` on the elements' numbers, to learn where each goes."""
        size = self.form.shift.size
        places = np.asarray(move(np.arange(size).reshape(self.shape)))
        form = self.tape.narrow(self.form) if places.size > size else self.form
        return Tensor(self.tape, form.taken(places))


def form_of(value: Any) -> Form:
    return value.form if isinstance(value, Tensor) else Form.of(value)


def _elementwise(operation: int, on_constants: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: value.apply(operation) if isinstance(value, Tensor) else on_constants(value)


exp = _elementwise(codes.EXP, np.exp)
log = _elementwise(codes.LOG, np.log)
log1p = _elementwise(codes.LOG1P, np.log1p)
sqrt = _elementwise(codes.SQRT, np.sqrt)
tanh = _elementwise(codes.TANH, np.tanh)
sigmoid = _elementwise(codes.SIGMOID, special.expit)
softplus = _elementwise(codes.SOFTPLUS, lambda value: np.logaddexp(0, value))
gammaln = _elementwise(codes.GAMMALN, special.gammaln)


def maximum(first: Any, second: Any) -> Any:
    return (first + second + abs(first - second)) / 2


def atleast_1d(value: Tensor) -> Tensor:
    return value.rearranged(np.atleast_1d)


def concatenate(parts: Sequence[Any], axis: int = 0) -> Any:
    if (tape := next((part.tape for part in parts if isinstance(part, Tensor)), None)) is None:
        return np.concatenate(parts, axis)
    return Tensor(tape, Form.joined([tape.narrow(form_of(part)) for part in parts], axis))


def stack(parts: Sequence[Any]) -> Any:
    return concatenate([part[None] for part in parts])
