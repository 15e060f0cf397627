"""Turning users' files into the checked dataset.

Every format becomes grids of cells (`formats`). `detection` finds the tables in them, with the help of
`parsing`, and `tidy` turns those into the dataset. `pipeline` runs these steps in order, and
`advising` tries the advice of any error before the user sees it.
`records` reads plain lists, such as members or interest rates, for the other packages.
"""

from bayesmort.readers.hmd import read_hmd
from bayesmort.readers.reading import read
from bayesmort.readers.records import RecordTable, read_records

__all__ = ["RecordTable", "read", "read_hmd", "read_records"]
