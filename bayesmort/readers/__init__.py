"""Turning users' files into the checked dataset."""

from bayesmort.readers.hmd import read_hmd

__all__ = ["read_hmd"]
