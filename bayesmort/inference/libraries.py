"""The calls that differ between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import gc
import warnings
from typing import Any

import xarray as xr


def import_quietly() -> None:
    """Import PyMC without the notice in which ArviZ 0.23 announces its successor, which we support too."""
    # The import makes many objects and no garbage, so collecting meanwhile only slows it.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
            import pymc  # noqa: F401
    finally:
        if collecting:
            gc.enable()


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    import_quietly()
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
