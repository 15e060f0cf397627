"""`bayesmort forecast`."""

from argparse import Namespace
from pathlib import Path

from bayesmort.cli import summaries
from bayesmort.cli.options import FORECAST, forecast_options, given, refuse_flags
from bayesmort.cli.output import FORECAST_FILES, Folder
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import DataError, check_levels
from bayesmort.fitting import Fit
from bayesmort.loading import load
from bayesmort.validation import CrossValidation


def execute(args: Namespace, terminal: Terminal) -> None:
    levels = check_levels(args.levels)
    if not (path := Path(args.saved).expanduser()).is_file():
        raise DataError(f"There is no file {args.saved!r}. Make one with: bayesmort fit DATA --out fit.nc")
    saved = load(path)
    if not isinstance(saved, Fit | CrossValidation):
        raise DataError(
            f"{path} holds a forecast already. Give the fit or the cross-validation it came from."
        )
    out = Folder(args.out, "forecast", [*FORECAST_FILES, "forecast.nc"], [args.saved])
    terminal.show(summaries.of_data(saved.data, terminal))
    terminal.repeat(saved.warnings)
    if isinstance(saved, Fit):
        terminal.show(summaries.of_fit(saved))
        forecast = saved.forecast(args.horizon, **given(args, "seed", "draws"), **forecast_options(args))
    else:
        refuse_flags(args, FORECAST, "cannot change a stack, which keeps the settings that were validated")
        terminal.begin(f"Fitting {', '.join(saved.models)} to all the years")
        forecast = saved.stack(args.horizon, progress=terminal.progress, **given(args, "seed", "draws"))
    terminal.show(summaries.of_forecast(forecast))
    out.forecast(forecast, levels)
    if args.save_draws:
        forecast.save(out.file("forecast.nc"))
    out.finish(terminal)
