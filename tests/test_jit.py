"""Numba's disk cache is used, is never stale, and is not needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmort

PROGRAM = "from kernels.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
KERNEL = "from bayesmort.jit import compiled\nfrom kernels.{0} import {0}\n@compiled\ndef {1}(): return {2}\n"


@pytest.fixture
def kernels(tmp_path):
    """A function that calls one in a second file, which reads a constant from a third."""
    folder = tmp_path / "kernels"
    folder.mkdir()
    (folder / "outer.py").write_text(KERNEL.format("inner", "outer", "inner()"))
    (folder / "inner.py").write_text(KERNEL.format("constant", "inner", "constant"))
    (folder / "constant.py").write_text("constant = 1\n")
    return folder


def run(program, folder, **variables):
    ours = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS", "MPLCONFIGDIR")
    environment = {name: value for name, value in os.environ.items() if name not in ours} | variables
    environment["PYTHONPATH"] = str(Path(bayesmort.__file__).parents[1])
    command = [sys.executable, "-B", "-c", program]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def without_caches(folder):
    """Files stand where the cache folders would go, which stops even a user who may write anywhere."""
    for place in [folder / "home", *{source.parent / "__pycache__" for source in folder.rglob("*.py")}]:
        place.touch()
    return {"HOME": str(folder / "home")}


def test_the_cache_lasts_until_any_file_behind_a_function_changes(kernels):
    assert run(PROGRAM, kernels.parent) == ["1", "0"]
    assert run(PROGRAM, kernels.parent) == ["1", "1"]
    (kernels / "constant.py").write_text("constant = 2\n")
    assert run(PROGRAM, kernels.parent) == ["2", "0"]


def test_a_function_compiles_where_nothing_can_be_written(kernels):
    assert run(PROGRAM, kernels.parent, **without_caches(kernels.parent)) == ["1", "0"]


@pytest.mark.slow
def test_a_model_is_fitted_where_nothing_can_be_written(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bayesmort.__file__).parent, tmp_path / "bayesmort", ignore=ignore)
    program = (
        "import bayesmort as bm; from tests.simulation import simulate;"
        "fit = bm.fit(simulate('cfm', 0)[0], 'cfm', seed=1, progress=False); fit.forecast(2).rates.values;"
        "print(fit.diagnostics.converged, bm.__file__)"
    )
    found = run(program, tmp_path, **without_caches(tmp_path))
    assert found == ["True", str(tmp_path / "bayesmort/__init__.py")]
