"""What is kept of one model on one fold."""

from dataclasses import asdict, dataclass, field

import xarray as xr

from bayesmort import storage
from bayesmort.errors import DataWarning, Message
from bayesmort.forecasting.options import Options
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Finished:
    """A fold that was scored. `restored` says that it came from a file, perhaps of another release."""

    diagnostics: Diagnostics
    estimate: Estimate
    options: Options
    prediction: xr.Dataset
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
        return storage.Record(settings, {**fitted.groups, "prediction": self.prediction})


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
        record.groups["prediction"],
        warnings,
        restored=True,
    )
