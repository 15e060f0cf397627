"""A log density as a short list of vector instructions, which one precompiled routine can run.

Compiling a PyTensor graph takes longer than sampling from it. A tape is only data, so the same machine
code serves every model and every size of data. Sums, scalings and rearrangements are folded into
linear forms while the tape is written, and cost nothing when it runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

LINEAR, MULTIPLY, SWITCH, MATRIX = range(4)
EXP, LOG, LOG1P, SQUARE, SQRT, RECIPROCAL, SIGMOID, SOFTPLUS, TANH, GAMMALN, ABS, POSITIVE = range(4, 16)


@dataclass(frozen=True, eq=False)
class Form:
    """An array whose elements are shift + Σ weights × memory[slots], summed over the last axis."""

    slots: np.ndarray
    weights: np.ndarray
    shift: np.ndarray

    @classmethod
    def of_slots(cls, slots: np.ndarray) -> "Form":
        return cls(slots[..., None], np.ones((*slots.shape, 1)), np.zeros(slots.shape))

    @classmethod
    def of(cls, value: Any) -> "Form":
        if isinstance(value, Form):
            return value
        shift = np.asarray(value, dtype=float)
        return cls(np.zeros((*shift.shape, 0), int), np.zeros((*shift.shape, 0)), shift)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shift.shape

    @property
    def width(self) -> int:
        return self.slots.shape[-1]

    def broadcast(self, shape: tuple[int, ...]) -> "Form":
        wide = (*shape, self.width)
        slots, weights = np.broadcast_to(self.slots, wide), np.broadcast_to(self.weights, wide)
        return Form(slots, weights, np.broadcast_to(self.shift, shape))

    def scaled(self, factor: Any) -> "Form":
        factor = np.asarray(factor, dtype=float)
        form = self.broadcast(np.broadcast_shapes(self.shape, factor.shape))
        return Form(form.slots, form.weights * factor[..., None], np.asarray(form.shift * factor))

    def summed(self, axes: tuple[int, ...]) -> "Form":
        shift = np.asarray(self.shift.sum(axes))
        behind = tuple(range(-len(axes), 0))
        slots, weights = (
            np.moveaxis(part, axes, behind).reshape(*shift.shape, -1) for part in (self.slots, self.weights)
        )
        if shift.size == 1:
            unique, place = np.unique(slots, return_inverse=True)
            merged = np.bincount(place.ravel(), weights.ravel())
            slots, weights = unique.reshape(*shift.shape, -1), merged.reshape(*shift.shape, -1)
        return Form(slots, weights, shift)


class Tape:
    """Instructions of six integers: operation, first output slot, rows, width, and two pool offsets."""

    def __init__(self, inputs: int) -> None:
        self.inputs = self.size = inputs
        self._instructions: list[tuple[int, ...]] = []
        self._slots: list[np.ndarray] = []
        self._numbers: list[np.ndarray] = []
        self._stored: dict[Form, np.ndarray] = {}

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            np.array(self._instructions, dtype=np.int64).reshape(-1, 6),
            np.concatenate([[], *self._slots]).astype(np.uint32),
            np.concatenate([[], *self._numbers]),
        )

    def _emit(
        self, operation: int, shape: tuple[int, ...], rows: int, width: int, slots: list, numbers: list
    ) -> np.ndarray:
        offsets = (sum(part.size for part in pool) for pool in (self._slots, self._numbers))
        self._instructions.append((operation, self.size, rows, width, *offsets))
        self._slots.extend(np.ravel(part) for part in slots)
        self._numbers.extend(np.ravel(part) for part in numbers)
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def store(self, value: Any) -> np.ndarray:
        """The slots that hold a value, computing it first if it is still a linear form."""
        form = Form.of(value)
        if form.width == 1 and not form.shift.any() and (form.weights == 1).all():
            return form.slots[..., 0]
        if form not in self._stored:
            self._stored[form] = self.copy(form)
        return self._stored[form]

    def copy(self, value: Any) -> np.ndarray:
        """New, consecutive slots that hold a value."""
        form = Form.of(value)
        return self._emit(
            LINEAR, form.shape, form.shift.size, form.width, [form.slots], [form.shift, form.weights]
        )

    def narrow(self, value: Any) -> Form:
        """The value with at most one slot an element, so that repeating it is cheap."""
        form = Form.of(value)
        return form if form.width <= 1 else Form.of_slots(self.store(form))

    def add(self, *values: Any) -> Form:
        forms = [Form.of(value) for value in values]
        shape = np.broadcast_shapes(*(form.shape for form in forms))
        count = np.prod(shape)
        forms = [(form if form.shift.size == count else self.narrow(form)).broadcast(shape) for form in forms]
        slots = np.concatenate([form.slots for form in forms], axis=-1)
        weights = np.concatenate([form.weights for form in forms], axis=-1)
        return Form(slots, weights, np.asarray(sum(form.shift for form in forms)))

    def multiply(self, first: Any, second: Any) -> Any:
        if not isinstance(first, Form):
            return second.scaled(first) if isinstance(second, Form) else np.multiply(first, second)
        return self.apply(MULTIPLY, first, second) if isinstance(second, Form) else first.scaled(second)

    def apply(self, operation: int, *operands: Any) -> Form:
        slots = list(np.broadcast_arrays(*(self.store(operand) for operand in operands)))
        return Form.of_slots(self._emit(operation, slots[0].shape, slots[0].size, 0, slots, []))

    def times_matrix(self, rows: Form, matrix: np.ndarray) -> Form:
        source = self.copy(rows)
        shape = (*rows.shape[:-1], matrix.shape[1])
        where = np.array([source.flat[0], matrix.shape[1]])
        return Form.of_slots(
            self._emit(MATRIX, shape, source.size // len(matrix), len(matrix), [where], [matrix])
        )
