"""From bytes, DataFrames and arrays to grids of cells. Nothing here knows what the cells mean.

`sources` picks the reader for what the user passed; each other module reads one family of formats.
"""
