"""The folder of results. Every file name is ours: no label ever becomes a path."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort import plot
from bayesmort.cli.parser import UsageError
from bayesmort.cli.terminal import Terminal
from bayesmort.data.dataset import rate_name
from bayesmort.data.export import write_csv
from bayesmort.errors import DataWarning, warn
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot.forecasts import shock_years
from bayesmort.report.figures import png
from bayesmort.report.tables import CHOSEN_ON, scores_by_quantity
from bayesmort.validation import CrossValidation

_BREAKDOWNS = ("age", "population", "fold", "horizon")
FORECAST_FILES = ("forecast.csv", "predictive.csv", "indices.csv", "excess.csv", "forecast.png")
CV_FILES = (
    "scores.csv",
    "ranking.csv",
    "folds.csv",
    *(f"scores_by_{by}.csv" for by in (*_BREAKDOWNS, "quantity")),
)


def check_writable(path: Path, inputs: Iterable[str | None]) -> None:
    """Fail now, not after the sampling, if the file cannot or should not be written."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder, and a file is to be written there. Choose another --out.")
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in filter(None, inputs)):
        raise UsageError(f"{path} is an input, and would be overwritten. Choose another --out.")
    nearest = next(parent for parent in path.absolute().parents if parent.exists())
    if not nearest.is_dir():
        raise UsageError(f"{nearest} is a file, not a folder. Choose another --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write to {nearest}. Choose another --out.")


def save_fit(fit: Fit, path: Path, read_warnings: Iterable[str]) -> None:
    """Save a fit with the warnings from reading its data, which whoever opens the file should hear too."""
    fit.warnings = tuple(dict.fromkeys([*read_warnings, *fit.warnings]))
    fit.save(path)


class Folder:
    """Where one command writes the files `names`, and `command`.txt with what it printed."""

    def __init__(self, path: str, command: str, names: Sequence[str], inputs: Sequence[str | None]) -> None:
        self.path, self._summary = Path(path).expanduser(), f"{command}.txt"
        self._names, self._written = [*names, self._summary], list[str]()
        if self.path.suffix in (".nc", ".csv", ".html", ".png") and not self.path.is_dir():
            raise UsageError(f"--out names a folder, which gets several files; got {path!r}.")
        for name in self._names:
            check_writable(self.path / name, inputs)

    def file(self, name: str) -> Path:
        if not self._written:
            self.path.mkdir(parents=True, exist_ok=True)
            # A table left by an earlier run would pass for a result of this one.
            shared = set(self._names) & {*FORECAST_FILES, *CV_FILES}
            if shared and "report.html" not in self._names and (self.path / "report.html").exists():
                warn(
                    f"The report in {self.path} is of an earlier run, whose tables are now replaced.",
                    DataWarning,
                )
            for old in self._names:
                (self.path / old).unlink(missing_ok=True)
        self._written.append(name)
        return self.path / name

    def table(self, name: str, frame: pd.DataFrame) -> None:
        write_csv(frame, self.file(name))

    def figure(self, name: str, drawn: Any) -> None:
        self.file(name).write_bytes(png(drawn))

    def forecast(self, forecast: Forecast, levels: Sequence[float]) -> bytes:
        """Write the tables and the chart, and return the chart as PNG."""
        for name, of in (("forecast.csv", "rates"), ("predictive.csv", "predictive")):
            table = forecast.summary(levels, of=of)
            table.insert(3, "measure", rate_name(forecast.data))
            self.table(name, table)
        if forecast.indices:
            self.table("indices.csv", forecast.summary(levels, of="indices"))
        if shock_years(forecast):
            self.table("excess.csv", forecast.excess(levels))
        self.file("forecast.png").write_bytes(chart := png(plot.forecast(forecast, levels=levels)))
        return chart

    def scores(self, cv: CrossValidation) -> None:
        self.table("scores.csv", cv.scores())
        self.table("scores_by_quantity.csv", pd.concat(scores_by_quantity(cv), names=["of"]))
        chosen = cv.compare(of=CHOSEN_ON).drop(columns="weight").add_prefix(f"{CHOSEN_ON}_")
        self.table("ranking.csv", cv.compare().join(chosen, how="right"))
        for by in _BREAKDOWNS:
            self.table(f"scores_by_{by}.csv", cv.scores(by))
        folds = cv.diagnostics
        for at, (part, end) in enumerate((("train", 0), ("train", -1), ("test", 0), ("test", -1))):
            years = [getattr(cv.folds[number - 1], part)[end] for _, number in folds.index]
            folds.insert(at, f"{part}_{'to' if end else 'from'}", years)
        self.table("folds.csv", folds)

    def finish(self, terminal: Terminal) -> None:
        """Keep what was printed, warnings first, and say what was written."""
        self.file(self._summary).write_text(terminal.transcript, encoding="utf-8")
        count = len(terminal.warnings)
        noted = f" Read the {'warning' if count == 1 else f'{count} warnings'} above." if count else ""
        first = self.path / next((name for name in self._written if name.endswith(".html")), self._summary)
        terminal.show(f"Wrote {len(self._written)} files to {self.path}; start with {first}.{noted}")
