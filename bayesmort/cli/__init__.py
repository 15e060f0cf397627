"""The `bayesmort` command."""

from bayesmort.cli.entry import main

__all__ = ["main"]
