"""The `bayesmort` command.

`entry` runs one of the `commands`. `parser`, `flags` and `syntax` read the command line without importing the
library. `options` and `source` turn the flags into arguments and data. `terminal`, `wording` and `summaries`
print, `output` writes files, and `cluster` connects to Dask.
"""

from bayesmort.cli.entry import main

__all__ = ["main"]
