"""The report of a run: its `longevity` values, as `sentences`, `tables` and `figures` on a `page`."""
