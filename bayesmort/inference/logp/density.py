"""A model's log density on the unconstrained scale."""

from math import prod
from typing import Any

import numpy as np

from bayesmort.inference.logp.builder import TapeBuilder
from bayesmort.inference.logp.centred import anchored
from bayesmort.inference.logp.interpreter import evaluate, value_and_gradient
from bayesmort.inference.logp.tensor import Tensor, form_of
from bayesmort.models.solving import Solution

_POPULATION_DIMS = ("population", "extended_population", "follower")
_NO_ANCHOR = (np.zeros(0), np.zeros(0, np.float32))


class Density:
    """The log posterior up to a constant, over one vector of unconstrained parameters.

    Attributes
    ----------
    start
        The model's starting values.
    owner
        For each parameter, the one population whose cells it affects, or -1 if it is shared.
    is_variance
        Marks the parameters that set a scale.
    """

    def __init__(self, builder: TapeBuilder) -> None:
        self._builder, starts = builder, builder.starts.items()
        self.start = np.concatenate([start.ravel() for _, start in starts])
        self.owner = np.concatenate([self._owners(name, start) for name, start in starts])
        self.is_variance = np.concatenate(
            [np.full(start.size, name in builder.variance_names) for name, start in starts]
        )
        tape, names = builder.tape.fork(), [*builder.reported, *builder.latent_names]
        self._shapes = {name: tape.copy(form_of(builder.values[name])).shape for name in names}
        self._variables = (*tape.arrays(), tape.size)
        self._program = _program(builder)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        gradient = np.empty(len(point))
        return value_and_gradient(*self._program, *_NO_ANCHOR, point, gradient), gradient

    def near(self, anchor: np.ndarray) -> tuple[np.ndarray, ...]:
        """The interpreter's arguments for a quicker density, whose likelihood is centred on a point."""
        if not self._builder.fused:
            return (*self._program, *_NO_ANCHOR)
        code, slots, numbers, layout, _ = self._program
        memory = np.empty((1, layout[-1]))
        evaluate(code, slots, numbers, layout[-1], anchor[None].copy(), memory)
        return (*self._program, *anchored(layout, self._builder.cells, memory[0]))

    def for_nutpie(self, mean: np.ndarray, factor: Any, force: float = 1.0) -> Any:
        """A nutpie model of z, where the parameters are mean + factor z. `force` multiplies its gradient."""
        from bayesmort.inference.logp.callback import nutpie_model

        return nutpie_model(self.near(mean), mean, factor, force)

    def solution(self, points: np.ndarray) -> Solution:
        """The model's variables at points over (chain, draw, parameter)."""
        flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
        sizes = [prod(shape) for shape in self._shapes.values()]
        results = np.empty((len(flat), sum(sizes)))
        evaluate(*self._variables, flat, results)
        parts = zip(self._shapes.items(), np.split(results, np.cumsum(sizes)[:-1], axis=1), strict=True)
        draws = self._builder.labelled(
            {name: part.reshape(*points.shape[:2], *shape) for (name, shape), part in parts}
        )
        return Solution(draws[self._builder.reported], latent=draws[self._builder.latent_names])

    def _owners(self, name: str, start: np.ndarray) -> np.ndarray:
        dims, coords = self._builder.dims[name], self._builder.coords
        # A vector that sums to zero over the populations is one short, and ties them together.
        if not dims or dims[0] not in _POPULATION_DIMS or len(start) != len(coords[dims[0]]):
            return np.full(start.size, -1)
        rows = [list(self._builder.cells.populations).index(label) for label in coords[dims[0]]]
        return np.repeat(rows, start.size // len(rows))


def _program(builder: TapeBuilder) -> tuple[np.ndarray, ...]:
    """The tape of the log density, then the layout and the data of the fused likelihood."""
    cells, tape = builder.cells, builder.tape
    terms = [term.sum() for write in builder.log_densities if isinstance(term := write(), Tensor)]
    layout, data = [0] * 10, np.zeros(0)
    if builder.fused:
        populations, ages, years = cells.shape

        def place(values: list[Any], length: int) -> int:
            forms = [form_of(value) for value in values]
            forms = [form if form.shift.size == populations * length else tape.narrow(form) for form in forms]
            first = tape.size
            for form in forms:
                tape.copy(form.broadcast((populations, length)))
            return first

        layout = [populations, ages, years, len(builder.products), cells.link.binomial]
        layout += [place([builder.level], ages), place([builder.log_dispersion], ages)]
        layout += [place([loading for loading, _ in builder.products], ages)]
        layout += [place([index for _, index in builder.products], years), -1]
        if builder.rest is not None:
            by_year = builder.rest.rearranged(lambda places: np.broadcast_to(places, cells.shape).mT)
            layout[-1] = tape.copy(by_year.form).flat[0]
        blocks = np.stack([cells.size * cells.rate, cells.size], axis=1).swapaxes(2, 3)
        saturated = (cells.size * cells.link.saturated(cells.rate)).sum(-1)
        data = np.concatenate([blocks.ravel(), saturated.ravel(), cells.degrees.sum(-1).ravel()])
    tape.copy(form_of(sum(terms)))
    return (*tape.arrays(), np.array([*layout, tape.size], dtype=np.int64), data)
