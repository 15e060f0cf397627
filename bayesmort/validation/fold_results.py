"""What is kept of each model on each fold, and what the user must be told about it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property

import pandas as pd
import xarray as xr

from bayesmort import storage
from bayesmort.errors import ConvergenceWarning, DataWarning, Message, Option, category_of, check_choice, warn
from bayesmort.forecasting.options import Options
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimate import Estimate

# The quantities that a fold predicts, and their groups in a file.
_GROUPS = {"rates": "prediction", "life_expectancy": "life_expectancy", "annuity": "annuity"}


@dataclass(frozen=True, eq=False)
class Finished:
    """A fold that was scored. `restored` says that it came from a file, perhaps of another release."""

    diagnostics: Diagnostics
    estimate: Estimate
    options: Options
    predictions: dict[str, xr.Dataset]
    warnings: tuple[Message, ...]
    restored: bool = False

    def to_record(self) -> storage.Record:
        fitted = self.estimate.to_record()
        settings = {
            **fitted.settings,
            "options": self.options.as_json(),
            "diagnostics": asdict(self.diagnostics),
            "warnings": self.warnings,
        }
        groups = {_GROUPS[of]: prediction for of, prediction in self.predictions.items()}
        return storage.Record(settings, fitted.groups | groups)


@dataclass(frozen=True, eq=False)
class Failed:
    error: str
    warnings: tuple[Message, ...] = ()
    diagnostics: Diagnostics = field(default=Diagnostics(False), init=False)

    @classmethod
    def by(cls, error: BaseException, warnings: tuple[Message, ...] = ()) -> "Failed":
        return cls(Message(f"{type(error).__name__}: ", error, category=DataWarning), warnings)

    def to_record(self) -> storage.Record:
        return storage.Record({"error": self.error, "warnings": self.warnings})


Outcome = Finished | Failed


def outcome_from_record(record: storage.Record) -> Outcome:
    saved = record.settings
    warnings = tuple(saved["warnings"])
    if "error" in saved:
        return Failed(saved["error"], warnings)
    return Finished(
        Diagnostics(**saved["diagnostics"]),
        Estimate.from_record(record),
        Options.from_json(saved["options"]),
        {of: record.groups[group] for of, group in _GROUPS.items() if group in record.groups},
        warnings,
        restored=True,
    )


class FoldResults:
    """The outcomes of a cross-validation, by model and by fold counted from 1."""

    def __init__(self, outcomes: dict[tuple[str, int], Outcome]) -> None:
        self.outcomes = outcomes
        self.labels = list(dict.fromkeys(label for label, _ in outcomes))
        self.numbers = sorted({fold for _, fold in outcomes})
        self.errors = {key: outcome.error for key, outcome in outcomes.items() if isinstance(outcome, Failed)}

    @cached_property
    def models(self) -> list[str]:
        """The models that finished a fold."""
        return [label for label in self.labels if any((label, n) not in self.errors for n in self.numbers)]

    @cached_property
    def folds(self) -> list[int]:
        """The folds that all those models finished, so that they are compared on the same cells."""
        failed = {fold for label, fold in self.errors if label in self.models}
        return [fold for fold in self.numbers if fold not in failed and self.models]

    def finished(self, model: str, fold: int) -> Finished:
        check_choice("model", model, self.labels)
        check_choice("fold", fold, self.numbers)
        if isinstance(outcome := self.outcomes[model, fold], Failed):
            raise ValueError(f"Fold {fold} of {model} failed: {outcome.error}")
        return outcome

    def predictions(self, fold: int, of: str = "rates") -> list[xr.Dataset]:
        return [self.finished(model, fold).predictions[of] for model in self.models]

    def table(self) -> pd.DataFrame:
        keys = [(label, fold) for label in self.labels for fold in self.numbers]
        rows = [
            {
                **asdict(self.outcomes[label, fold].diagnostics),
                "scored": label in self.models and fold in self.folds,
                "error": self.errors.get((label, fold), ""),
                "warnings": " ".join(self.outcomes[label, fold].warnings),
            }
            for label, fold in keys
        ]
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=["model", "fold"]))

    @cached_property
    def unconverged(self) -> list[tuple[str, int]]:
        """The scored folds whose fits did not converge."""
        keys = [(label, fold) for label in self.models for fold in self.folds]
        return [key for key in keys if not self.outcomes[key].diagnostics.converged]

    @cached_property
    def problems(self) -> Message:
        """The folds that failed or did not converge, or nothing."""
        parts: list[object] = []
        if self.errors:
            parts += [
                f"Failed: {_list_folds(self.errors)} (",
                next(iter(self.errors.values())),
                f"). The scores compare {', '.join(self.models) or 'no model'} on {len(self.folds)} of "
                f"{len(self.numbers)} folds. ",
            ]
        if self.unconverged:
            parts.append(f"Not converged, yet part of the scores: {_list_folds(self.unconverged)}. ")
            first = self.outcomes[self.unconverged[0]].warnings
            parts += [Message("In the first: ", w, " ") for w in first if w.category is ConvergenceWarning]
        if parts:
            parts += ["See ", Option("diagnostics", text="the result's diagnostics"), "."]
        return Message(*parts, category=ConvergenceWarning)

    @cached_property
    def notes(self) -> list[Message]:
        """The folds' other warnings, with only the first of those that differ in their figures alone."""
        alike: dict[str, list[tuple[str, Message]]] = {}
        for (model, fold), outcome in self.outcomes.items():
            for message in outcome.warnings:
                if outcome.diagnostics.converged or message.category is not ConvergenceWarning:
                    words = "".join(filter(str.isalpha, message))
                    alike.setdefault(words, []).append((f"In fold {fold} of {model}", message))
        return [
            Message(place, f" (and {len(others)} more): " if others else ": ", first, category=first.category)
            for (place, first), *others in alike.values()
        ]

    def announce_problems(self) -> None:
        if self.problems:
            warn(self.problems, ConvergenceWarning)

    def announce(self) -> None:
        self.announce_problems()
        for note in self.notes:
            warn(note, category_of(note))


def _list_folds(keys: Iterable[tuple[str, int]]) -> str:
    by_model: dict[str, list[str]] = {}
    for model, fold in keys:
        by_model.setdefault(model, []).append(str(fold))
    return "; ".join(f"{model} in fold {', '.join(folds)}" for model, folds in by_model.items())
