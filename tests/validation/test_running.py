import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import bayesmort as bm
from bayesmort.models.solving import Settings
from bayesmort.validation import running
from bayesmort.validation.task import Plan, Task

PATIENCE = 300

# No __main__ guard, and a model that only this script knows. Its third fold waits while `hold` exists.
SCRIPT = """
import os, signal, sys, time
from pathlib import Path
import xarray as xr
import bayesmort as bm
from bayesmort.validation import running

class Waiting(bm.models.CFM):
    name = "waiting"

    def extend_cells(self, cells):
        while cells.years[-1] == 2013 and Path("hold").exists():
            Path("waiting").touch()
            time.sleep(0.05)
        return cells

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
print("started", flush=True)
running.local_workers = lambda tasks, cores: int(sys.argv[1])
running.loky.cpu_count = lambda: 2
data = xr.load_dataset("data.nc")
cv = bm.cross_validate(data, Waiting(), train=10, horizon=2, method="mle", seed=1, checkpoint="folds")
cv.scores("fold").to_pickle("scores")
"""


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.predictions(), second.predictions(), check_exact=True)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.thorough
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("workers", "stop"),
    [
        (2, "SIGKILL"),
        pytest.param(2, "SIGINT", marks=pytest.mark.slow),
        pytest.param(1, "SIGKILL", marks=pytest.mark.slow),
    ],
)
def test_a_stopped_script_leaves_no_worker_and_resumes_to_the_same_scores(data, tmp_path, workers, stop):
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    command = [sys.executable, "script.py", str(workers)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
        try:
            wait_until(
                lambda: (
                    script.poll() is not None
                    or ((tmp_path / "waiting").exists() and len(list(tmp_path.glob("folds/fold-*"))) == 2)
                )
            )
            children = psutil.Process(script.pid).children()
            script.send_signal(getattr(signal, stop))
            script.wait(PATIENCE)
        finally:
            script.kill()
        wait_until(lambda: all(map(is_gone, children)))
        assert script.stdout.read() == "started\n"
    assert script.returncode == -getattr(signal, stop)
    assert len(children) >= 2 * (workers > 1)
    kept = {path: path.stat().st_ino for path in tmp_path.glob("folds/fold-*")}
    (tmp_path / "hold").unlink()
    subprocess.run([*command[:-1], "1"], cwd=tmp_path, check=True)
    assert kept == {path: path.stat().st_ino for path in kept}
    unbroken = bm.cross_validate(data, {"waiting": "cfm"}, train=10, horizon=2, method="mle", seed=1)
    pd.testing.assert_frame_equal(
        pd.read_pickle(tmp_path / "scores"), unbroken.scores("fold"), check_exact=True
    )


def test_threads_give_the_same_results(cv, quick):
    with ThreadPoolExecutor(3) as pool:
        assert_same(quick(cv.data, list(cv.models), train=8, executor=pool), cv)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_sampled_folds_are_the_same_here_on_threads_and_on_processes(data, quick, monkeypatch, method):
    options = {"method": method, "draws": 100, "sources": None}
    monkeypatch.setattr(running.loky, "cpu_count", lambda: 2)
    results = []
    for workers in (1, 2):
        monkeypatch.setattr(running, "local_workers", lambda tasks, cores, count=workers: count)
        results.append(quick(data, **options))
    with ThreadPoolExecutor(2) as pool:
        assert_same(quick(data, executor=pool, **options), results[0])
    assert_same(*results)


def test_gp_cross_validates_on_several_cores(data, quick, monkeypatch):
    monkeypatch.setattr(running.loky, "cpu_count", lambda: 2)
    cv = quick(data, "gp", train=14, horizon=1, method="nuts", sources=None, chains=1)
    assert cv.diagnostics["converged"].tolist() == [True, True]


@pytest.mark.thorough
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(cv, quick, tmp_path):
    distributed = pytest.importorskip("distributed")
    victim, data = tmp_path / "victim", cv.data

    class Doomed(bm.models.CFM):
        """The first worker to reach the second fold says who it is, and waits to be killed."""

        def extend_cells(self, cells):
            if cells.years[-1] == 2010 and not victim.exists():
                victim.with_suffix(".new").write_text(str(os.getpid()))
                victim.with_suffix(".new").rename(victim)
                time.sleep(PATIENCE)
            return cells

    def kill():
        wait_until(victim.exists)
        psutil.Process(int(victim.read_text())).kill()

    # Dask replaces the worker, and runs again whatever it held.
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        spread = quick(data, [Doomed(), "naive", "additive"], train=8, executor=client)
        assert victim.exists()
        killer.join()
    assert_same(spread, cv)


class Losing(Executor):
    """Runs each task at once, but loses one."""

    submitted, loses = 0, 2

    def __init__(self, *arguments, **options):
        pass

    def submit(self, function, *arguments):
        future, self.submitted = Future(), self.submitted + 1
        if self.submitted == self.loses:
            future.set_exception(OSError("worker lost"))
        else:
            future.set_result(function(*arguments))
        return future

    def shutdown(self, **options):
        pass


def test_a_fold_that_the_executor_loses_is_reported(data, quick):
    with pytest.warns(bm.ConvergenceWarning, match="cfm in fold 2 .OSError: worker lost"):
        cv = quick(data, executor=Losing())
    assert cv.diagnostics["scored"].tolist() == [True, False]


def test_a_fold_that_a_local_process_loses_is_run_here(data, quick, monkeypatch):
    expected = quick(data)
    monkeypatch.setattr(running, "local_workers", lambda tasks, cores: 2)
    monkeypatch.setattr(running.loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(running.loky, "ProcessPoolExecutor", Losing)
    monkeypatch.setattr(Losing, "loses", 1)
    with pytest.warns(RuntimeWarning, match="one by one"):
        assert_same(quick(data), expected)


def test_a_failure_to_keep_another_process_s_fold_is_raised(monkeypatch, data):
    def full_disk(key, outcome):
        if threading.current_thread() is not threading.main_thread():
            raise OSError("no space left")

    monkeypatch.setattr(running, "local_workers", lambda tasks, cores: 2)
    monkeypatch.setattr(running.loky, "ProcessPoolExecutor", Losing)
    task = Task(bm.models.CFM(), data, data, Plan(Settings("mle"), 1, (), {}))
    with pytest.raises(OSError, match="no space left"):
        running.run_tasks({("cfm", 0): task}, None, full_disk)


@pytest.mark.parametrize(
    ("method", "folds", "cores", "workers"),
    [("mle", 4, 8, 1), ("nuts", 2, 2, 1), ("nuts", 20, 1, 1), ("nuts", 20, 2, 2), ("nuts", 20, 64, 20)],
)
def test_processes_start_only_for_enough_work_and_never_outnumber_the_cores(
    data, method, folds, cores, workers
):
    task = Task(bm.models.CFM(), data, data, Plan(Settings(method), 1, (), {}))
    assert running.local_workers([task] * folds, cores) == workers
