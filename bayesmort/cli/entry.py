"""From the command line to a command, and from its end to an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from bayesmort.cli.parser import UsageError, parse
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import Message
from bayesmort.progress import showing

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
_SECONDS_TO_TIDY = 3.0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `bayesmort` command.

    Parameters
    ----------
    argv
        The arguments after the program's name. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error, 2 for wrong usage and 130 after Ctrl-C.
    """
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except UsageError as error:
        Terminal().error(str(error))
        return _MISUSED
    if "matplotlib" not in sys.modules:
        os.environ["MPLBACKEND"] = "agg"  # Figures go to files, and need no display.
    terminal = Terminal(args.flags, args.quiet)
    for flag in args.repeated:
        terminal.warn(f"{flag} is given more than once, and only the last counts.")
    if args.quiet and args.out is None:
        terminal.warn("With --quiet and no --out, the results are neither shown nor written.")
    with _stopping_promptly() as stopped:
        try:
            with terminal.showing_warnings(), showing(terminal.progress):
                # The commands import the library, which --help must not wait for.
                import_module(f"bayesmort.cli.commands.{args.command}").execute(args, terminal)
        except (KeyboardInterrupt, Exception) as error:
            # Compiled code can turn an interrupt into some other exception.
            if isinstance(error, KeyboardInterrupt) or stopped.is_set():
                folder = getattr(args, "checkpoint", None)
                terminal.error("Interrupted." + (f" Finished folds stay in {folder}." if folder else ""))
                return _INTERRUPTED
            if args.traceback:
                raise
            terminal.error(terminal.reword(_explain(error)))
            return _MISUSED if isinstance(error, UsageError) else _FAILED
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer draws, populations, ages or years."
    if isinstance(error, UsageError | ValueError | OSError | RuntimeError):
        return Message(error)
    return f"Unexpected {type(error).__name__}: {error}. Add --traceback to see where it arose."


@contextmanager
def _stopping_promptly() -> Iterator[threading.Event]:
    """Give Ctrl-C a few seconds to unwind, then exit: a compiler may swallow it, or a thread outlive it."""
    stopped = threading.Event()

    def interrupt(*_: Any) -> None:
        stopped.set()
        deadline = threading.Timer(_SECONDS_TO_TIDY, _exit_now)
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield stopped
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield stopped
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _exit_now() -> None:
    import multiprocessing

    for worker in multiprocessing.active_children():
        worker.kill()
    os._exit(_INTERRUPTED)
