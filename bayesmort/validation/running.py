"""Running folds here, or on an executor."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from typing import Any

from bayesmort.validation.task import Outcome, Task


def run_tasks(
    tasks: Mapping[Any, Task], executor: Executor | None, done: Callable[[Hashable, Outcome], None]
) -> None:
    """Call `done` in this thread as each task finishes."""
    if executor is None:
        for key, task in tasks.items():
            done(key, task.run())
        return
    futures = {executor.submit(_run_on_one_core, task): key for key, task in tasks.items()}
    try:
        for future in as_completed(futures):
            done(futures[future], future.result())
    finally:
        for future in futures:
            future.cancel()


def _run_on_one_core(task: Task) -> Outcome:
    return replace(task, plan=replace(task.plan, sampler=replace(task.plan.sampler, cores=1))).run()
