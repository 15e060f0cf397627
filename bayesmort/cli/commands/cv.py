"""`bayesmort cv`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import xarray as xr

from bayesmort import plot
from bayesmort.cli import flags, summaries
from bayesmort.cli.options import chosen_models, compared_by_default, forecast_options, given
from bayesmort.cli.output import CV_FILES, Folder
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_data
from bayesmort.cli.terminal import Terminal
from bayesmort.models import Model
from bayesmort.models.solving import available_cores
from bayesmort.report.tables import CHOSEN_ON
from bayesmort.validation import CrossValidation, cross_validate

_FILES = ("cv.nc", *CV_FILES, "scores.png", "calibration.png")


def execute(args: Namespace, terminal: Terminal) -> None:
    out = None if args.out is None else Folder(args.out, "cv", _FILES, [args.data, args.exposure])
    data = read_data(args)
    models = chosen_models(args, compared_by_default(data.sizes["population"]))
    terminal.show(summaries.of_data(data, terminal))
    cv = validate(args, terminal, data, models, given(args, "train", "horizon", "window", "step"))
    if out:
        cv.save(out.file("cv.nc"))
        out.scores(cv)
        out.figure("scores.png", plot.scores(cv, of=CHOSEN_ON))
        out.figure("calibration.png", plot.calibration(cv))
        out.finish(terminal)


def validate(
    args: Namespace, terminal: Terminal, data: xr.Dataset, models: dict[str, Model], folds: dict[str, Any]
) -> CrossValidation:
    """Cross-validate as the flags say, and print the scores."""
    options = given(
        args, "seed", "shock_years", "levels", "annuity_age", "checkpoint", *flags.SAMPLER
    ) | forecast_options(args)
    terminal.begin(f"Cross-validating {', '.join(models)}")
    with _dask_client(args.dask) as client:
        cv = cross_validate(data, models, executor=client, progress=terminal.progress, **folds, **options)
    terminal.show(summaries.of_scores(cv))
    return cv


_SECONDS_TO_CONNECT = 10


@contextmanager
def _dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or of a new "local" cluster; None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise UsageError("--dask needs Dask. Install it with: pip install 'bayesmort[dask]'") from None
    with ExitStack() as stack:
        scheduler: Any = address
        if address == "local":
            private = {"host": "127.0.0.1", "dashboard_address": None}
            cluster = LocalCluster(n_workers=available_cores(), threads_per_worker=1, **private)
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, timeout=_SECONDS_TO_CONNECT))
        except (OSError, ValueError):
            raise ConnectionError(
                f"No Dask scheduler answers at {address!r}. Give one like tcp://host:8786, or 'local'."
            ) from None
        yield client
