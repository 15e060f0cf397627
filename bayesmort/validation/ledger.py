"""Which folds can be scored, and what the user must be told about the others."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property

import pandas as pd
import xarray as xr

from bayesmort.errors import ConvergenceWarning, check_choice, warn
from bayesmort.validation.outcome import Failed, Finished, Outcome


class Ledger:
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

    def predictions(self, fold: int) -> list[xr.Dataset]:
        return [self.finished(model, fold).prediction for model in self.models]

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
    def problems(self) -> str:
        """The folds that failed or did not converge, or nothing."""
        sentences = []
        if self.errors:
            sentences.append(
                f"Failed: {_list_folds(self.errors)} ({next(iter(self.errors.values()))}). The scores "
                f"compare {', '.join(self.models) or 'no model'} on {len(self.folds)} of "
                f"{len(self.numbers)} folds."
            )
        keys = [(label, fold) for label in self.models for fold in self.folds]
        if unsettled := [key for key in keys if not self.outcomes[key].diagnostics.converged]:
            first = self.outcomes[unsettled[0]]
            detail = "".join(f" In the first: {text}" for text in first.warnings if _is_complaint(text))
            sentences.append(f"Not converged, yet part of the scores: {_list_folds(unsettled)}.{detail}")
        return " ".join([*sentences, "See the result's diagnostics."]) if sentences else ""

    @cached_property
    def notes(self) -> dict[str, type[Warning]]:
        """The folds' other warnings, with only the first of those that differ in their figures alone."""
        firsts: dict[str, tuple[str, str, type[Warning]]] = {}
        counts: Counter[str] = Counter()
        for (model, fold), outcome in self.outcomes.items():
            for message, category in outcome.warnings.items():
                if not _is_complaint(message):
                    words = "".join(filter(str.isalpha, message))
                    firsts.setdefault(words, (f"In fold {fold} of {model}", message, category))
                    counts[words] += 1
        notes = {}
        for words, (place, message, category) in firsts.items():
            others = f" (and {counts[words] - 1} more)" if counts[words] > 1 else ""
            notes[f"{place}{others}: {message}"] = category
        return notes

    def announce_problems(self) -> None:
        if self.problems:
            warn(self.problems, ConvergenceWarning)

    def announce(self) -> None:
        self.announce_problems()
        for note, category in self.notes.items():
            warn(note, category)


def _is_complaint(message: str) -> bool:
    return "fit has not converged" in message


def _list_folds(keys: Iterable[tuple[str, int]]) -> str:
    by_model: dict[str, list[str]] = {}
    for model, fold in keys:
        by_model.setdefault(model, []).append(str(fold))
    return "; ".join(f"{model} in fold {', '.join(folds)}" for model, folds in by_model.items())
