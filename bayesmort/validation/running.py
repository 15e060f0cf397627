"""Running folds here, on local processes, or on the user's executor."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial

import loky

from bayesmort.errors import warn
from bayesmort.executors import distribute
from bayesmort.validation.fold_results import Failed, Outcome
from bayesmort.validation.task import Task

Key = tuple[str, int]
Done = Callable[[Key, Outcome], None]

# Rough CPU seconds: to start a worker, and for a fold and each of its cells. Only their ratios matter.
_START = {"mle": 2.5, "laplace": 4.0, "nuts": 4.0, "importance": 4.0}
_FOLD = {"mle": 0.2, "laplace": 0.6, "nuts": 0.8, "importance": 2.0}
_CELL = {"mle": 1e-5, "laplace": 2e-5, "nuts": 1e-4, "importance": 1e-4}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Later folds are larger. By default loky takes a growth of 300 MB for a leak, and restarts the worker.
_WORKER_ENVIRONMENT = {**dict.fromkeys(_THREADS, "1"), "LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


def run_tasks(tasks: Mapping[Key, Task], executor: Executor | None, done: Done) -> None:
    """Call `done` as each task finishes: for one at a time, though not always in this thread."""
    if executor is not None:
        jobs = {key: partial(Task.run, task, 1) for key, task in tasks.items()}
        for key, error in distribute(jobs, executor, done).items():
            done(key, Failed.by(error))
        return
    # A process that is itself a worker shares the cores already, and may not be allowed children.
    cores = 1 if multiprocessing.parent_process() else loky.cpu_count()
    if (workers := local_workers(list(tasks.values()), cores)) > 1:
        lost = _on_local_processes(tasks, workers, cores // workers, done)
        if lost:
            cause = Failed.by(next(iter(lost.values()))).error.splitlines()[0]
            warn(f"The worker processes failed, so the folds ran one by one ({cause})", RuntimeWarning)
        tasks = {key: tasks[key] for key in lost}
    for key, task in tasks.items():
        done(key, task.run(cores))


def local_workers(tasks: list[Task], cores: int) -> int:
    """How many processes to use: 1 unless more would win back the time they take to start."""
    if (workers := min(len(tasks), cores)) < 2:
        return 1
    here = sum(_seconds(task, cores) for task in tasks)
    spread = sum(_seconds(task, cores // workers) for task in tasks) / workers
    start = max(_START[task.model.fitting_method(task.plan.sampler.method)] for task in tasks)
    return workers if start + spread < here else 1


def _seconds(task: Task, cores: int) -> float:
    sampler, sizes = task.plan.sampler, task.training.sizes
    method = task.model.fitting_method(sampler.method)
    sampling = _CELL[method] * sizes["population"] * sizes["age"] * sizes["year"]
    return _FOLD[method] + sampling / min(sampler.chains if method == "nuts" else 1, cores)


def _on_local_processes(
    tasks: Mapping[Key, Task], workers: int, cores: int, done: Done
) -> dict[Key, BaseException]:
    """This process is one of the workers, since it has the libraries that the others must first load."""
    # Unlike multiprocessing, loky neither forks nor runs the user's script again.
    try:
        pool = loky.ProcessPoolExecutor(
            workers - 1, initializer=_start_worker, initargs=(os.getpid(),), env=_WORKER_ENVIRONMENT
        )
    except (OSError, NotImplementedError) as error:
        return dict.fromkeys(tasks, error)
    # The longest go first, so that no worker is left alone with one at the end.
    waiting = deque(sorted(tasks, key=lambda key: -_seconds(tasks[key], cores)))
    lost: dict[Key, BaseException] = {}
    lock = threading.Lock()

    def take() -> Key | None:
        with lock:
            return waiting.popleft() if waiting else None

    def finish(key: Key, outcome: Outcome) -> None:
        with lock:
            try:
                done(key, outcome)
            except BaseException:
                waiting.clear()
                raise

    def feed(key: Key | None) -> None:
        while key is not None:
            try:
                outcome = pool.submit(Task.run, tasks[key], cores).result()
            except Exception as error:
                lost[key] = error
                return
            finish(key, outcome)
            key = take()

    # Threads wait for the other workers, so that a long fold here does not hold up the saving of theirs.
    with ThreadPoolExecutor(workers - 1) as threads:
        try:
            feeders = [threads.submit(copy_context().run, feed, take()) for _ in range(workers - 1)]
            for key in iter(take, None):
                finish(key, tasks[key].run(cores))
            # Without a timeout, Windows would not deliver Ctrl-C.
            while wait(feeders, 0.2).not_done:
                pass
        finally:
            with lock:
                waiting.clear()
            pool.shutdown(kill_workers=True)
    for feeder in feeders:
        feeder.result()
    return lost


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
