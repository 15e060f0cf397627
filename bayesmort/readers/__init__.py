"""Turning users' files into the checked dataset.

Every format becomes grids of cells (`sources`); `pipeline` takes them from there.
"""

from bayesmort.readers.hmd import read_hmd
from bayesmort.readers.reading import read

__all__ = ["read", "read_hmd"]
