"""Running jobs on the user's executor: any from `concurrent.futures`, or a Dask client."""

import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

from bayesmort.errors import warn
from bayesmort.threads import one_thread

Key = TypeVar("Key")
Result = TypeVar("Result")


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):
        # Dask would otherwise hash every task, and merge two that are alike.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(
            f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}."
        )
    return executor


@one_thread()  # An executor's threads cannot set OpenBLAS's limit for themselves.
def distribute(
    jobs: Mapping[Key, Callable[[], Result]], executor: Executor, done: Callable[[Key, Result], None]
) -> dict[Key, BaseException]:
    """Call `done` in this thread as each job finishes. Returns those that were lost, each with its reason."""
    futures: dict[Future, Key] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    lost: dict[Key, BaseException] = {}

    def collect(future: Future) -> None:
        try:
            outcome = future.result()
        except Exception as error:
            lost[futures[future]] = error
        else:
            done(futures[future], outcome)
        del futures[future]

    try:
        for key, job in jobs.items():
            try:
                future = executor.submit(job)
            except Exception as error:
                lost[key] = error
            else:
                futures[future] = key
                future.add_done_callback(finished.put)
        while futures:
            # Without a timeout, Windows would not deliver Ctrl-C.
            with suppress(queue.Empty):
                collect(finished.get(timeout=0.2))
    except KeyboardInterrupt:
        for future in [future for future in futures if future.done()]:
            collect(future)
        raise
    finally:
        for future in futures:
            future.cancel()
    return lost


def run_in_order(
    jobs: Sequence[Callable[[], Result]], executor: Executor | None, done: Callable[[int, Result], None]
) -> None:
    """Call `done` for every job in turn, so that a sum of the results does not depend on the executor.

    Without an executor the jobs run here, and so do any that it loses.
    """
    waiting: dict[int, Result] = {}
    turn = 0

    def finished(number: int, result: Result) -> None:
        nonlocal turn
        waiting[number] = result
        while turn in waiting:
            done(turn, waiting.pop(turn))
            turn += 1

    left = dict(enumerate(jobs))
    if executor is not None:
        lost = distribute(left, executor, finished)
        if lost:
            error = next(iter(lost.values()))
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            warn(
                f"The executor lost {len(lost)} of {len(jobs)} jobs, which run here ({cause})", RuntimeWarning
            )
        left = {number: jobs[number] for number in sorted(lost)}
    for number, job in left.items():
        finished(number, job())
