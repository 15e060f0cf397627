"""The `bayesmort` command.

`entry` runs one of the `commands`. `parser`, `flags` and `syntax` read the command line without importing the
library. `options` and `source` turn the flags into arguments and data. `terminal`, `wording` and `summaries`
print, and `output` writes files.
"""

from bayesmort.cli.entry import main

__all__ = ["main"]
