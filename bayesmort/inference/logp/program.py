"""A PyMC model as tapes: one for its log density, and one for its variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.inference.logp.interpreter import evaluate, value_and_gradient
from bayesmort.inference.logp.tape import Form, Tape
from bayesmort.inference.logp.translation import Translator
from bayesmort.models.builder import Builder


def unconstrained_starts(builder: Builder, evaluate: Callable[[Any], np.ndarray]) -> list[np.ndarray]:
    """Each free variable's starting value, through its transform. `evaluate` computes a constant graph."""
    starts = []
    for variable in builder.pymc_model.free_RVs:
        start = builder.starts[variable.name]
        if (transform := builder.pymc_model.rvs_to_transforms[variable]) is not None:
            start = evaluate(transform.forward(pt.as_tensor(start), *variable.owner.inputs))
        # A start outside the range of the user's prior moves to the middle of that range.
        starts.append(np.nan_to_num(start, posinf=0, neginf=0))
    return starts


class Program:
    """Evaluates the log density, and the variables in `names`. `fused` keeps the likelihood off the tape."""

    def __init__(self, builder: Builder, names: list[str], fused: bool) -> None:
        model = self._model = builder.pymc_model
        self.starts = unconstrained_starts(builder, Translator(Tape(0), {}))
        ends = np.cumsum([start.size for start in self.starts])
        self._inputs = {
            model.rvs_to_values[variable]: Form.of_slots(
                np.arange(end - start.size, end).reshape(start.shape)
            )
            for variable, start, end in zip(model.free_RVs, self.starts, ends, strict=True)
        }
        self._density = self._write_density(builder, fused)
        translate = self._translator()
        self._forms = [Form.of(translate(model[name])) for name in names]
        for form in self._forms:
            translate.tape.copy(form)
        self._variables = (*translate.tape.arrays(), translate.tape.size)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(len(point))
        return value_and_gradient(*self._density, point, gradient), gradient

    def variables(self, points: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([form.shift.size for form in self._forms])
        results = np.empty((len(points), ends[-1]))
        evaluate(*self._variables, np.ascontiguousarray(points), results)
        parts = np.split(results, ends[:-1], axis=1)
        return [part.reshape(len(points), *form.shape) for part, form in zip(parts, self._forms, strict=True)]

    def for_nutpie(self, mean: np.ndarray, factor: Any) -> tuple[Any, np.ndarray]:
        from bayesmort.inference.logp.callback import nutpie_model

        return nutpie_model(self._density, mean, factor)

    def _translator(self) -> Translator:
        """A new tape on which the model's random variables stand for their values."""
        model, tape = self._model, Tape(sum(start.size for start in self.starts))
        translate, known = Translator(tape, self._inputs), dict(self._inputs)
        for variable in model.free_RVs:
            value, transform = model.rvs_to_values[variable], model.rvs_to_transforms[variable]
            known[variable] = translate(
                value if transform is None else transform.backward(value, *variable.owner.inputs)
            )
        return Translator(tape, known)

    def _write_density(self, builder: Builder, fused: bool) -> tuple[np.ndarray, ...]:
        translate = self._translator()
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
