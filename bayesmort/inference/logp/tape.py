"""A log density as a short list of vector instructions, which one precompiled routine can run.

Compiling a PyTensor graph takes longer than sampling from it. A tape is only data, so the same machine
code serves every model and every size of data. Sums, scalings and rearrangements are folded into
linear forms while the tape is written, and cost nothing when it runs.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from bayesmort.simd import padded

PARAMETERS, LINEAR, MULTIPLY, MATRIX = range(4)
EXP, LOG, LOG1P, SQUARE, SQRT, RECIPROCAL, SIGMOID, SOFTPLUS, TANH, GAMMALN, ABS = range(4, 15)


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

    @classmethod
    def joined(cls, forms: Sequence["Form"], axis: int) -> "Form":
        """The concatenation of forms that have at most one slot an element."""
        axis %= len(forms[0].shape)
        slots = np.concatenate([form.slots.sum(-1, keepdims=True) for form in forms], axis)
        weights = np.concatenate([form.weights.sum(-1, keepdims=True) for form in forms], axis)
        return cls(slots, weights, np.concatenate([form.shift for form in forms], axis))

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

    def taken(self, places: np.ndarray) -> "Form":
        """The elements at these places of the flattened array."""
        flat = (self.shift.size, self.width)
        slots, weights = self.slots.reshape(flat)[places], self.weights.reshape(flat)[places]
        return Form(slots, weights, np.asarray(self.shift.ravel()[places]))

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

    def __init__(self) -> None:
        self.size = self._parameters = 0
        self._instructions: list[tuple[int, ...]] = []
        self._slots: list[np.ndarray] = []
        self._numbers: list[np.ndarray] = []
        self._stored: dict[Form, np.ndarray] = {}
        # What has been computed already, by its operation and operands.
        self._known: dict[tuple[Any, ...], Form] = {}

    def fork(self) -> "Tape":
        """A tape that begins as this one, and goes on apart from it."""
        other = Tape()
        vars(other).update({name: copy(value) for name, value in vars(self).items()})
        return other

    def parameters(self, shape: tuple[int, ...]) -> Form:
        """The next elements of the vector of parameters."""
        first, self._parameters = self._parameters, self._parameters + prod(shape)
        return Form.of_slots(self._emit(PARAMETERS, shape, prod(shape), first, [], []))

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
        first, self.size = self.size, self.size + prod(shape)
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
        count = prod(shape)
        forms = [(form if form.shift.size == count else self.narrow(form)).broadcast(shape) for form in forms]
        slots = np.concatenate([form.slots for form in forms], axis=-1)
        weights = np.concatenate([form.weights for form in forms], axis=-1)
        return Form(slots, weights, np.asarray(sum(form.shift for form in forms)))

    def apply(self, operation: int, *operands: Any) -> Form:
        slots = list(np.broadcast_arrays(*(self.store(operand) for operand in operands)))
        if (key := (operation, slots[0].shape, *(part.tobytes() for part in slots))) not in self._known:
            result = self._emit(operation, slots[0].shape, slots[0].size, 0, slots, [])
            self._known[key] = Form.of_slots(result)
        return self._known[key]

    def times_matrix(self, rows: Form, matrix: np.ndarray) -> Form:
        if (key := (MATRIX, rows, matrix.tobytes())) not in self._known:
            source = self.store(rows).ravel()
            source = source if (np.diff(source) == 1).all() else self.copy(rows).ravel()
            shape, where = (*rows.shape[:-1], matrix.shape[1]), np.array([source[0], matrix.shape[1]])
            both_ways = [padded(matrix), padded(matrix.T)]
            result = self._emit(MATRIX, shape, source.size // len(matrix), len(matrix), [where], both_ways)
            self._known[key] = Form.of_slots(result)
        return self._known[key]
