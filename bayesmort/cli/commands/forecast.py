"""`bayesmort forecast`."""

from argparse import Namespace

from bayesmort.cli import flags, summaries
from bayesmort.cli.options import forecast_of, given, refuse_flags, with_loading
from bayesmort.cli.output import FORECAST_FILES, Folder
from bayesmort.cli.source import read_saved
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import check_levels
from bayesmort.fitting import Fit
from bayesmort.validation import CrossValidation


def execute(args: Namespace, terminal: Terminal) -> None:
    levels = check_levels(args.levels)
    out = Folder(args.out, "forecast", [*FORECAST_FILES, "forecast.nc"], [args.saved])
    remedy = "holds a forecast already. Give the fit or the cross-validation it came from."
    saved = read_saved(args.saved, Fit | CrossValidation, remedy, terminal)
    if isinstance(saved, Fit):
        forecast = forecast_of(saved, args, args.horizon, **given(args, "seed", "draws"))
    else:
        refuse_flags(
            args, flags.DYNAMICS, "cannot change a stack, which keeps the settings that were validated"
        )
        terminal.begin(f"Fitting {', '.join(saved.models)} to all the years")
        options = given(args, "seed", "draws", *flags.ASSUMPTIONS)
        forecast = with_loading(saved.stack(args.horizon, progress=terminal.progress, **options), args)
    terminal.show(summaries.of_forecast(forecast))
    out.forecast(forecast, levels)
    if args.save_draws:
        forecast.save(out.file("forecast.nc"))
    out.finish(terminal)
