"""A folder that keeps each finished fold, so that a run can be resumed."""

import os
from pathlib import Path

from bayesmort import storage
from bayesmort.errors import DataError
from bayesmort.validation.task import Outcome, Task


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        if not os.access(self.folder, os.W_OK):
            raise PermissionError(f"Cannot write to the checkpoint folder {self.folder}.")
        self._kept = {path.name: storage.read(path)[1] for path in sorted(self.folder.glob("fold-*.nc"))}

    @property
    def seed(self) -> int | None:
        """The seed of the kept folds, for a resumed run that names none."""
        return next((record.settings["fingerprint"]["seed"] for record in self._kept.values()), None)

    def find(self, label: str, task: Task) -> Outcome | None:
        name, wanted = task.file_name(label), task.fingerprint()
        for kept_name, record in self._kept.items():
            made_from = record.settings["fingerprint"]
            # Other models and other folds may share the folder, but not other data or settings.
            compared = [part for part in wanted if kept_name == name or part not in ("model", "years")]
            if differing := [part for part in compared if made_from.get(part) != wanted[part]]:
                raise DataError(
                    f"The folds in {self.folder} were made from other data or settings (they differ in: "
                    f"{', '.join(differing)}). Choose another checkpoint folder, or empty this one."
                )
        return Outcome.from_record(self._kept[name]) if name in self._kept else None

    def keep(self, label: str, task: Task, outcome: Outcome) -> None:
        record = outcome.to_record()
        record.settings["fingerprint"] = task.fingerprint()
        storage.write(self.folder / task.file_name(label), "fold of a cross-validation", record)
