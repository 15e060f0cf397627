"""A folder that keeps each finished fold, so that a run can be resumed."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort import __version__, storage
from bayesmort.errors import DataError, DataWarning, Message, Option, warn
from bayesmort.models import Model
from bayesmort.models.registry import to_json
from bayesmort.validation.fold_results import Finished, Outcome, outcome_from_record
from bayesmort.validation.splits import Fold
from bayesmort.validation.task import Plan

_KIND = "fold of a cross-validation"


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        if self.folder.exists() and not self.folder.is_dir():
            raise FileExistsError(
                Message(Option("checkpoint"), f" must be a folder, and {folder} is a file.")
            )
        self._kept = [_read(path) for path in sorted(self.folder.glob("fold-*.nc"))]

    @property
    def seed(self) -> int | None:
        """The seed of the kept folds, for a resumed run that names none."""
        return self._kept[0].settings["run"]["seed"] if self._kept else None

    def resume(
        self, data: xr.Dataset, models: Mapping[str, Model], folds: list[Fold], plan: Plan
    ) -> dict[tuple[str, int], Outcome]:
        """The kept folds of these models. The list of models may change between runs, and nothing else."""
        storage.check_savable(data)
        run = {
            "data": storage.checksum([str(data.attrs.get("total"))], {"data": data}),
            "folds": [[fold.train[0], fold.test[0], fold.test[-1]] for fold in folds],
            "bayesmort version": __version__,
            **plan.as_json(),
        }
        self._run = _as_saved(run)
        self._models = _as_saved({label: to_json(model) for label, model in models.items()})
        found, earlier = {}, 0
        for record in self._kept:
            saved, label = record.settings, record.settings["label"]
            differing = [part for part, value in self._run.items() if saved["run"].get(part, value) != value]
            if self._models.get(label, saved["asked"]) != saved["asked"]:
                differing.append(f"the model {label!r}")
            if differing:
                raise DataError(
                    f"The folds in {self.folder} were made from other data or settings (they differ in: "
                    f"{', '.join(differing)}). Choose another checkpoint folder, or empty this one."
                )
            if label in models:
                found[label, saved["fold"]] = outcome_from_record(record)
                earlier += "annuity_age" not in saved["run"]
        if earlier:
            warn(
                f"{earlier} folds in {self.folder} were made by the first release, whose forecasts differ "
                "and which scored only rates. To run them again, choose another checkpoint folder.",
                DataWarning,
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        storage.check_target(self.folder / "fold.nc")
        return found

    def keep(self, label: str, fold: int, outcome: Finished) -> None:
        record = outcome.to_record()
        record.settings.update(label=label, fold=fold, asked=self._models[label], run=self._run)
        # The name is made of our own characters only, whatever the user's label holds.
        storage.write(self.folder / f"fold-{fold:03}-{zlib.crc32(label.encode()):08x}.nc", _KIND, record)


def _as_saved(settings: dict[str, Any]) -> dict[str, Any]:
    return json.loads(storage.to_json(settings))


def _read(path: Path) -> storage.Record:
    try:
        kind, record = storage.read(path)
    except DataError as error:
        raise DataError(error, " If you delete it, its fold is run again.") from error
    if kind != _KIND:
        raise DataError(f"{path} holds a {kind}, not a {_KIND}. Choose another checkpoint folder.")
    return record
