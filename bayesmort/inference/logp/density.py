"""A PyMC model's log density on the unconstrained scale, ready to evaluate without compiling."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayesmort.inference.logp.interpreter import evaluate, value_and_gradient
from bayesmort.inference.logp.tape import Form, Tape
from bayesmort.inference.logp.translation import Translator
from bayesmort.models.builder import Builder

_POPULATION_DIMS = ("population", "follower")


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

    def __init__(self, builder: Builder, fused: bool = True) -> None:
        self._builder = builder
        model = builder.pymc_model
        # Building a log density folds a few constants, which is not worth starting a compiler for.
        with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
            starts = [self._unconstrained_start(variable) for variable in model.free_RVs]
            ends = np.cumsum([start.size for start in starts])
            self.start = np.concatenate([start.ravel() for start in starts])
            self._inputs = {
                model.rvs_to_values[variable]: Form.of_slots(
                    np.arange(end - start.size, end).reshape(start.shape)
                )
                for variable, start, end in zip(model.free_RVs, starts, ends, strict=True)
            }
            self.program = self._write_program(fused)
        described = list(zip(model.free_RVs, starts, strict=True))
        self.owner = np.concatenate([self._owners(variable, start) for variable, start in described])
        self.is_variance = np.concatenate(
            [np.full(start.size, variable.name in builder.variance_names) for variable, start in described]
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(len(point))
        return value_and_gradient(*self.program, point, gradient), gradient

    def for_nutpie(self, mean: np.ndarray, factor: Any) -> tuple[Any, np.ndarray]:
        """A nutpie model of z, where the parameters are mean + factor z; and the order of z's elements."""
        from bayesmort.inference.logp.callback import nutpie_model

        return nutpie_model(self.program, mean, factor)

    def report(self, points: np.ndarray) -> xr.Dataset:
        """The reported variables at points over (chain, draw, parameter)."""
        model, names = self._builder.pymc_model, self._builder.reported
        translate = self._translator()
        forms = [Form.of(translate(model[name])) for name in names]
        for form in forms:
            translate.tape.copy(form)
        ends = np.cumsum([form.shift.size for form in forms])
        flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
        results = np.empty((len(flat), ends[-1]))
        evaluate(*translate.tape.arrays(), translate.tape.size, flat, results)
        variables = {
            name: (
                ("chain", "draw", *model.named_vars_to_dims.get(name, ())),
                values.reshape(*points.shape[:2], *form.shape),
            )
            for name, form, values in zip(names, forms, np.split(results, ends[:-1], axis=1), strict=True)
        }
        dims = {dim for variable in variables.values() for dim in variable[0][2:]}
        return xr.Dataset(variables, {dim: np.array(model.coords[dim]) for dim in dims})

    def _unconstrained_start(self, variable: Any) -> np.ndarray:
        start = self._builder.starts[variable.name]
        if (transform := self._builder.pymc_model.rvs_to_transforms[variable]) is None:
            return start
        graph = transform.forward(pt.as_tensor(start), *variable.owner.inputs)
        # A start outside the range of the user's prior moves to the middle of that range.
        return np.nan_to_num(Translator(Tape(0), {})(graph), posinf=0, neginf=0)

    def _translator(self) -> Translator:
        """A new tape on which the model's random variables stand for their values."""
        model, tape = self._builder.pymc_model, Tape(len(self.start))
        translate, known = Translator(tape, self._inputs), dict(self._inputs)
        for variable in model.free_RVs:
            value, transform = model.rvs_to_values[variable], model.rvs_to_transforms[variable]
            known[variable] = translate(
                value if transform is None else transform.backward(value, *variable.owner.inputs)
            )
        return Translator(tape, known)

    def _write_program(self, fused: bool) -> tuple[np.ndarray, ...]:
        builder, translate = self._builder, self._translator()
        model, cells, tape = builder.pymc_model, builder.cells, translate.tape
        terms = [
            Form.of(translate(term)) for term in model.logp(model.free_RVs if fused else None, sum=False)
        ]
        layout, data = [0] * 10, np.zeros(0)
        if fused:
            populations, ages, years = cells.shape

            def place(values: list[Any], length: int) -> int:
                forms = [tape.narrow(translate(value)).broadcast((populations, length)) for value in values]
                first = tape.size
                for form in forms:
                    tape.copy(form)
                return first

            layout = [populations, ages, years, len(builder.products), cells.link.binomial]
            layout += [place([builder.level], ages), place([builder.log_dispersion], ages)]
            layout += [place([loading for loading, _ in builder.products], ages)]
            layout += [place([index for _, index in builder.products], years), -1]
            if builder.rest is not None:
                by_year = pt.broadcast_to(builder.rest, cells.shape).swapaxes(1, 2)
                layout[-1] = tape.copy(translate(by_year)).flat[0]
            blocks = np.stack([cells.size * cells.rate, cells.size], axis=1).swapaxes(2, 3)
            saturated = (cells.size * cells.link.saturated(cells.rate)).sum(-1)
            data = np.concatenate([blocks.ravel(), saturated.ravel(), cells.degrees.sum(-1).ravel()])
        tape.copy(tape.add(*(term.summed(tuple(range(len(term.shape)))) for term in terms)))
        return (*tape.arrays(), np.array([*layout, tape.size], dtype=np.int64), data)

    def _owners(self, variable: Any, start: np.ndarray) -> np.ndarray:
        model = self._builder.pymc_model
        dims = model.named_vars_to_dims.get(variable.name, ())
        # A vector that sums to zero over the populations is one short, and ties them together.
        if not dims or dims[0] not in _POPULATION_DIMS or len(start) != len(model.coords[dims[0]]):
            return np.full(start.size, -1)
        rows = [model.coords["population"].index(label) for label in model.coords[dims[0]]]
        return np.repeat(rows, start.size // len(rows))
