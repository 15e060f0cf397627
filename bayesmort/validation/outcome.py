"""What is kept of one model on one fold."""

from dataclasses import asdict, dataclass, field

import xarray as xr

from bayesmort import errors, storage
from bayesmort.forecasting.options import Options
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimate import Estimate

_CATEGORIES = {kind.__name__: kind for kind in (errors.DataWarning, errors.ForecastWarning)}


@dataclass(frozen=True, eq=False)
class Finished:
    """A fold that was scored. `restored` says that it came from a file, perhaps of another release."""

    diagnostics: Diagnostics
    estimate: Estimate
    options: Options
    prediction: xr.Dataset
    warnings: dict[str, type[Warning]]
    restored: bool = False

    def to_record(self) -> storage.Record:
        fitted = self.estimate.to_record()
        settings = {
            **fitted.settings,
            "options": self.options.as_json(),
            "diagnostics": asdict(self.diagnostics),
            "warnings": {message: kind.__name__ for message, kind in self.warnings.items()},
        }
        return storage.Record(settings, {**fitted.groups, "prediction": self.prediction})


@dataclass(frozen=True, eq=False)
class Failed:
    error: str
    warnings: dict[str, type[Warning]] = field(default_factory=dict)
    diagnostics: Diagnostics = field(default=Diagnostics(False), init=False)

    @classmethod
    def by(cls, error: BaseException, warnings: dict[str, type[Warning]] | None = None) -> "Failed":
        return cls(f"{type(error).__name__}: {error}", warnings or {})

    def to_record(self) -> storage.Record:
        warnings = {message: kind.__name__ for message, kind in self.warnings.items()}
        return storage.Record({"error": self.error, "warnings": warnings})


Outcome = Finished | Failed


def outcome_from_record(record: storage.Record) -> Outcome:
    saved = record.settings
    warnings: dict[str, type[Warning]] = {text: _CATEGORIES[kind] for text, kind in saved["warnings"].items()}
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
