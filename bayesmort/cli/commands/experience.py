"""`bayesmort experience`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort import plot
from bayesmort.cli import flags, summaries
from bayesmort.cli.options import forecast_of, given, record_options, refuse_flags, unique
from bayesmort.cli.output import Folder
from bayesmort.cli.source import read_saved, read_tables
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import check_levels, noting_warnings
from bayesmort.experience import experience_data, fit_experience
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot.selection import pooled
from bayesmort.summaries import describe

_FILES = (
    "scheme.nc",
    "experience.csv",
    "ratio.csv",
    "actual_to_expected_by_age.csv",
    "actual_to_expected_by_year.csv",
    "experience.png",
)
# A forecast follows a member of this age, as a young spouse or a deferred member may be, to the last age.
_YOUNGEST_VALUED = 20
_DEFAULT_PATHS = 1000


def execute(args: Namespace, terminal: Terminal) -> None:
    levels, out = (
        check_levels(args.levels),
        Folder(args.out, "experience", _FILES, [args.records, *args.reference]),
    )
    study = given(args, "start", "end", "amounts", "factors", "bands", "duplicates")
    with noting_warnings() as read_warnings:
        data = experience_data(args.records, **study, **record_options(args))
    terminal.show(summaries.of_data(data, terminal))
    reference = _reference(args, data, terminal)
    terminal.begin("Fitting the scheme's experience")
    populations = unique("--populations", args.populations)
    scheme = fit_experience(
        data, reference, populations=populations, progress=terminal.progress, **given(args, "seed")
    )
    # Whoever values with the saved scheme should hear of its records too.
    scheme.warnings = scheme.forecast.warnings = tuple(dict.fromkeys([*read_warnings, *scheme.warnings]))
    terminal.show(summaries.of_scheme(scheme, max(levels)))
    scheme.save(out.file("scheme.nc"))
    out.table(
        "experience.csv",
        scheme.data[["deaths", "exposure", "expected"]].reset_coords(drop=True).to_dataframe(),
    )
    statistics = describe(pooled(scheme.ratio, "population", "age"), levels)
    cells = scheme.ratio.isel(chain=0, draw=0, drop=True).to_series().index
    out.table("ratio.csv", pd.DataFrame({name: values.ravel() for name, values in statistics.items()}, cells))
    for by in ("age", "year"):
        out.table(
            f"actual_to_expected_by_{by}.csv",
            scheme.actual_to_expected(["population", by], age_band=5, level=max(levels)),
        )
    out.figure("experience.png", plot.experience(scheme, level=max(levels)))
    out.finish(terminal)


def _reference(args: Namespace, data: xr.Dataset, terminal: Terminal) -> Any:
    path, of_a_fit = Path(args.reference[0]).expanduser(), [*flags.FORECAST, "draws", "horizon"]
    if len(args.reference) > 1 or not (path.is_file() or path.suffix == ".nc"):
        refuse_flags(args, of_a_fit, "applies to a fit, not to a published table")
        return read_tables(args.reference, "REFERENCE", terminal)
    remedy = "holds neither a fit nor a forecast. Make one with 'bayesmort fit'."
    saved = read_saved(str(path), Fit | Forecast, remedy, terminal)
    if isinstance(saved, Forecast):
        refuse_flags(args, of_a_fit, "cannot change a saved forecast. Give the fit instead")
        return saved
    ages, lag = saved.data["age"].values, max(int(data["year"][-1]) - int(saved.data["year"][-1]), 0)
    horizon = lag + 1 + max(int(ages[-1]) - _YOUNGEST_VALUED, 1)
    options = {"horizon": horizon, "draws": _DEFAULT_PATHS} | given(args, "horizon", "draws", "seed")
    return forecast_of(saved, args, **options)
