"""`bayesmort cv`."""

from argparse import Namespace
from typing import Any

import xarray as xr

from bayesmort import plot
from bayesmort.cli import flags, summaries
from bayesmort.cli.cluster import dask_client
from bayesmort.cli.options import chosen_models, compared_by_default, forecast_options, given
from bayesmort.cli.output import CV_FILES, Folder
from bayesmort.cli.source import read_data
from bayesmort.cli.terminal import Terminal
from bayesmort.models import Model
from bayesmort.report.tables import CHOSEN_ON, value_scores
from bayesmort.validation import CrossValidation, cross_validate

_FILES = ("cv.nc", *CV_FILES, "scores.png", "calibration.png")


def execute(args: Namespace, terminal: Terminal) -> None:
    out = None if args.out is None else Folder(args.out, "cv", _FILES, [args.data, args.exposure])
    data = read_data(args)
    models = chosen_models(args, compared_by_default(data.sizes["population"]))
    terminal.show(summaries.of_data(data, terminal))
    cv = validate(args, terminal, data, models, given(args, "train", "horizon", "window", "step"))
    terminal.show(summaries.of_scores(cv))
    if not (values := value_scores(cv)).empty:
        terminal.show(summaries.of_value_scores(values))
    if out:
        cv.save(out.file("cv.nc"))
        out.scores(cv)
        out.figure("scores.png", plot.scores(cv, of=CHOSEN_ON))
        out.figure("calibration.png", plot.calibration(cv))
        out.finish(terminal)


def validate(
    args: Namespace, terminal: Terminal, data: xr.Dataset, models: dict[str, Model], folds: dict[str, Any]
) -> CrossValidation:
    """Cross-validate as the flags say."""
    options = given(
        args, "seed", "shock_years", "levels", "annuity_age", "checkpoint", *flags.SAMPLER
    ) | forecast_options(args)
    terminal.begin(f"Cross-validating {', '.join(models)}")
    with dask_client(args.dask) as client:
        return cross_validate(data, models, executor=client, progress=terminal.progress, **folds, **options)
