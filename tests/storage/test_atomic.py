import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and modes")

KILLED = """
import os, signal, sys
import numpy as np, xarray as xr
from bayesmort import storage

def slabs():
    yield np.ones(100_000)
    os.kill(os.getpid(), signal.SIGKILL)

record = storage.Record({}, {"big": xr.Dataset(coords={"year": [1, 2], "draw": range(100_000)})})
storage.write(sys.argv[1], "forecast", record, [storage.Stream("big", "rates", ("year", "draw"), slabs())])
"""


def test_a_process_killed_while_saving_leaves_the_old_file_whole(fit, path):
    fit.save(path)
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode == -signal.SIGKILL
    assert path.read_bytes() == before
    (partial,) = path.parent.glob(".*.partial")
    with pytest.raises(bm.DataError, match="damaged"):
        bm.load(partial)


@pytest.mark.parametrize("share", [0.01, 0.3, 0.5, 0.9, 0.99999])
def test_a_full_disk_leaves_the_old_file_whole_and_no_litter(fit, path, share):
    import resource

    forecast = fit.forecast(5, draws=500)
    forecast.save(path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=r"Cannot write .*result\.nc"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
        try:
            forecast.save(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before
    fit.save(path)
    xr.testing.assert_identical(bm.load(path).posterior, fit.posterior)


def test_ctrl_c_while_saving_leaves_the_old_file_whole(fit, path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt
        yield

    fit.save(path)
    forecast = fit.forecast(2, draws=5)
    monkeypatch.setattr(forecast, "_future", interrupted)
    with pytest.raises(KeyboardInterrupt):
        forecast.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert isinstance(bm.load(path), bm.Fit)


def test_saving_again_keeps_a_link_and_the_files_permissions(fit, path):
    path.touch(mode=0o600)
    (link := path.with_name("link.nc")).symlink_to(path)
    fit.save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert bm.load(path).seed == fit.seed


def test_a_path_that_cannot_be_a_file_is_named(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        fit.save(tmp_path / "nowhere" / "fit.nc")
    with pytest.raises(FileExistsError, match="it is a folder"):
        fit.save(tmp_path)
