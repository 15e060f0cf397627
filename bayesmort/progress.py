"""Progress bars for long steps, on a terminal or in a notebook.

A public function says with `showing` whether its user wants them, and each step has a `progress_bar`.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

# A bar appears after so many seconds, so that short steps stay silent.
_DELAY = 1.0

_wanted: ContextVar[bool | None] = ContextVar("wanted", default=None)
_display: ContextVar["Progress | None"] = ContextVar("display", default=None)


@contextmanager
def showing(wanted: bool) -> Iterator[None]:
    """Show this thread's steps if they are wanted, unless a caller has turned them off."""
    token = _wanted.set(bool(wanted) and _wanted.get() is not False)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def progress_bar(label: str, total: int | None = None, completed: int = 0) -> Iterator[Callable[..., None]]:
    """A bar while the block runs. It yields `advance(count=1)`, which any thread may call."""
    outer = _display.get()
    if not _wanted.get() or (display := outer or _new_display()) is None:
        yield lambda count=1: None
        return
    task = display.add_task(label, total=total, completed=completed, visible=False)

    def reveal() -> None:
        display.update(task, visible=True, refresh=True)
        display.start()

    timer, token = threading.Timer(_DELAY, reveal), _display.set(display)
    timer.daemon = True
    timer.start()
    try:
        yield partial(display.advance, task)
    finally:
        timer.cancel()
        timer.join()
        _display.reset(token)
        # A thread that outlives an interrupt may still advance the task, so it is hidden and not removed.
        display.update(task, visible=False)
        if outer is None and display.live.is_started:
            display.stop()


def collected(results: Iterable[Any], label: str, total: int) -> list[Any]:
    """A list of results that are slow to come, with a bar meanwhile."""
    found = []
    with progress_bar(label, total) as advance:
        for result in results:
            found.append(result)
            advance()
    return found


def _new_display() -> "Progress | None":
    """None where nobody would see it."""
    if "ipykernel" not in sys.modules and not (sys.stderr and sys.stderr.isatty()):
        return None
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_interactive):
        return None
    label, bar, share, _ = Progress.get_default_columns()
    return Progress(
        label, bar, share, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
    )
