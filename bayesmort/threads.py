"""Threads of our own, and keeping the numerical libraries to one each.

The matrices here are too small to gain from more, chains and folds already fill the cores, and sums
that are split among threads would make the draws depend on the machine.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_held: list[Any] = []
_map: ContextVar[Callable[..., Iterator[Any]]] = ContextVar("map", default=map)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding the libraries is slow, and only an import can bring a new one."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        _held.append(None if _held else _libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limits := _held.pop()) is not None:
                limits.restore_original_limits()


@contextmanager
def thread_map(cores: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` on so many threads."""
    if cores == 1:
        yield map
        return
    # A worker that queued work for its own pool could wait for ever.
    pool = ThreadPoolExecutor(cores, initializer=_map.set, initargs=(map,))
    try:
        # threadpoolctl lets only one thread set OpenBLAS's limit, so the workers cannot do it for themselves.
        with one_thread():
            yield pool.map
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def sharing(cores: int) -> Iterator[None]:
    """Give `shared_map` so many threads."""
    with thread_map(cores) as mapped:
        token = _map.set(mapped)
        try:
            yield
        finally:
            _map.reset(token)


def shared_map(function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
    """`map` on the threads of `sharing`. Outside it, and within one of its threads, it is the plain `map`."""
    return _map.get()(function, *arguments)
