"""What a command says: results on standard output; progress, warnings and errors on standard error."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from bayesmort.cli.wording import reword
from bayesmort.errors import CATEGORIES, Message

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Terminal:
    """Prints, and keeps the results and warnings so that they can be written beside the numbers."""

    def __init__(self, flags: Collection[str] = (), quiet: bool = False) -> None:
        self.flags, self._quiet = flags, quiet
        self._results: list[str] = []
        self.warnings: list[str] = []

    @property
    def progress(self) -> bool:
        """Whether progress bars are wanted."""
        return not self._quiet and sys.stderr.isatty()

    @property
    def transcript(self) -> str:
        """The warnings, then the results."""
        noted = "".join(f"Warning: {warning}\n" for warning in self.warnings)
        return "\n\n".join(filter(None, [noted.rstrip(), *self._results])) + "\n"

    def reword(self, message: object) -> str:
        """A message of the library on one line, with flags for its Python arguments."""
        return re.sub(r"\s*\n\s*", " ", reword(message, self.flags).strip())

    def show(self, text: str) -> None:
        """Print one paragraph of results."""
        self._results.append(text)
        if not self._quiet:
            _write(f"{text}\n", sys.stdout)

    def begin(self, step: str) -> None:
        if not self._quiet:
            _write(f"{step} ...", sys.stderr)

    def warn(self, message: str) -> None:
        if (message := self.reword(message)) not in self.warnings:
            self.warnings.append(message)
            _write(f"Warning: {message}", sys.stderr)

    def error(self, message: str) -> None:
        _write(f"bayesmort: {message}", sys.stderr)

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            self.warn(Message(message))

        with warnings.catch_warnings():
            # These bear on the numbers, so no filter in the environment may hide them.
            for category in CATEGORIES:
                warnings.simplefilter("always", category)
            warnings.showwarning = show
            yield


def _write(text: str, stream: TextIO) -> None:
    # A label must neither steer the terminal nor, by a letter that it lacks, end the run.
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. The files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
