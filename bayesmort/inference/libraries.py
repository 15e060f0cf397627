"""Importing PyMC and nutpie, and the calls that differ between ArviZ 0.23 (PyMC 5) and 1 (PyMC 6)."""

import gc
import os
import sys
import tempfile
import threading
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

# No thread may import PyMC while ArviZ has a stand-in.
_importing = threading.Lock()


def import_quietly() -> None:
    """Import PyMC without the notice in which ArviZ 0.23 announces its successor, which we support too."""
    if "pymc" not in sys.modules:
        _replace_unwritable_caches()
    # The import makes many objects and no garbage, so collecting meanwhile only slows it.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _importing, warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
            import pymc  # noqa: F401
    finally:
        if collecting:
            gc.enable()


def pymc_builder() -> Any:
    """The class of builder that makes a `pymc.Model`."""
    import_quietly()
    from bayesmort.models.pymc_builder import PyMCBuilder

    return PyMCBuilder


class _DeferredArviZ(ModuleType):
    """Stands in for ArviZ while nutpie is imported, and imports it when nutpie first uses it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        # During its own import, nutpie reads ArviZ's names only to annotate functions.
        return object if sys.modules.get("arviz") is self else getattr(import_module("arviz"), name)


def import_nutpie() -> Any:
    """nutpie imports ArviZ, and so matplotlib, which takes longer than most fits. Raw traces need neither."""
    with _importing:
        deferred = "nutpie" not in sys.modules and "arviz" not in sys.modules
        if deferred:
            sys.modules["arviz"] = _DeferredArviZ("arviz")
        try:
            return import_module("nutpie")
        finally:
            if deferred:
                del sys.modules["arviz"]


def _replace_unwritable_caches() -> None:
    """PyTensor and ArviZ 0.23 cannot be imported without a folder to write to, so lend them one."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")  # noqa: PTH111
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ or os.path.lexists(home / ".pytensorrc")
    if not chosen and not _writable(home / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_scratch().name}"
    if not _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _scratch().name


def _writable(folder: Path) -> bool:
    """Whether the folder can be written to, or made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that is removed when Python exits."""
    return tempfile.TemporaryDirectory(prefix="bayesmort-", ignore_cleanup_errors=True)


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    import_quietly()
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
