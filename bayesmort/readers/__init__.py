"""Turning users' files into the checked dataset.

Every format becomes grids of cells (`formats`). `detection` finds the tables in them, with the help of
`parsing`, and `tidy` turns those into the dataset. `pipeline` runs these steps in order.
"""

from bayesmort.readers.hmd import read_hmd
from bayesmort.readers.reading import read

__all__ = ["read", "read_hmd"]
