"""`read`, the one entry for users' data."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

from bayesmort.data import check_data
from bayesmort.errors import DataError, noting_warnings
from bayesmort.readers.advising import with_sound_advice
from bayesmort.readers.detection.header import find_header
from bayesmort.readers.formats.sources import grids_of
from bayesmort.readers.options import Options
from bayesmort.readers.parsing.cells import Grid
from bayesmort.readers.pipeline import dataset_from

# Advice is tried by reading again, so a large source gets fewer trials: this many cells in all.
_MAX_TRIALS, _TRIAL_CELLS = 24, 5_000_000


def read(
    source: str | os.PathLike[str] | Any,
    exposure: str | os.PathLike[str] | Any = None,
    *,
    measure: str | None = None,
    scale: float | None = None,
    columns: Mapping[str, str | Iterable[str] | None] | None = None,
    where: Mapping[str, Any] | None = None,
    sex: str | None = None,
    sheet: str | Iterable[str] | None = None,
    replace: Mapping[Any, Any] | None = None,
    ages: Iterable[Any] | None = None,
    years: int | Iterable[Any] | None = None,
    period: str | None = None,
    open_age: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    basis: str | None = None,
    counted: str | None = None,
) -> xr.Dataset:
    """Read mortality data from a file, a DataFrame or arrays.

    Most files need no option. Where a guess could change a number, the error names the option to pass.

    Parameters
    ----------
    source
        A path to delimited text, HMD text, a workbook, or a Parquet, Feather, Stata or R file; a DataFrame,
        long or age-by-year; an age-by-year array; a list of paths; or a dict of any of these, by population.
    exposure
        The exposures or the population, in any of the same forms, if `source` does not hold them.
    measure
        What the values are, or which to use: "deaths", "mx" (central rates) or "qx" (probabilities).
    scale
        The number of people that the rates refer to, such as 1000.
    columns
        Headers by role: "age", "year", "sex", "population" (one or several), "deaths", "exposure",
        "initial_exposure", "mx", "qx", "weight", "age_width"; or "value", with "measure" for a column
        that says what each row holds. Also "cohort", "triangle", "week", "month", "quarter" and "open".
    where
        The value or values to keep, by header or by "population", "sex", "age" or "year".
        Ages and years also take a range with both its ends, such as "60..89".
    sex
        "female", "male" or "total". By default a total is left out where both sexes are there.
    sheet
        The name of a sheet, several names, or the name of an R object. By default, every visible sheet.
    replace
        New content for whole cells, such as `{"-": 0, "01-Apr": "1-4", "-999": "NA"}`.
    ages, years
        Labels for the rows and columns of an array. `years` also dates a table that covers one year.
    period
        "middle" places each period of several years at its middle year.
    open_age
        Whether the last age, if it is a bare number, includes all older ages.
    decimal
        "." or ",", if the numbers do not show which.
    encoding
        The encoding of text that is neither Unicode nor Western European.
    basis
        How the table is arranged, if its title does not say or misleads: "period" (age last birthday by
        calendar year), "cohort" (by year of birth) or "reached" (by age reached in the year).
    counted
        When in each year the population was counted: "start" (1 January), "middle" or "end" (31 December).
        The exposure is the mean of the counts at a year's start and end.

    Returns
    -------
    xarray.Dataset
        Over (population, age, year). `attrs["read"]` tells how the source was understood.

    Raises
    ------
    DataError
        If the source is damaged or ambiguous.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.read([[0.010, 0.009], [0.012, 0.011]], ages=[60, 61], years=[2020, 2021], measure="qx")
    >>> data.qx.sel(age=61, year=2020).item()
    0.012
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "exposure")}
    # An iterator could be read only once.
    given = {name: list(value) if isinstance(value, Iterator) else value for name, value in given.items()}
    options = Options(**given, header_finder=find_header)
    if isinstance(source, xr.Dataset):
        if exposure is not None or options != Options(header_finder=find_header):
            raise DataError("A Dataset takes no options. Select from it with .sel instead.")
        return check_data(source).assign_attrs(read=source.attrs.get("read", "Given as a Dataset."))
    loaded: dict[str, list[list[Grid]]] = {}

    def attempt(arguments: dict[str, Any]) -> xr.Dataset:
        options = Options(**arguments, header_finder=find_header)
        if (key := repr((options.sheet, options.encoding))) not in loaded:
            loaded[key] = _sources(source, exposure, options)
        return dataset_from(loaded[key], options)

    try:
        return attempt(given)
    except DataError as error:
        rows = [
            row for sources in loaded.values() for grids in sources for grid in grids for row in grid.rows
        ]
        trials = min(_MAX_TRIALS, _TRIAL_CELLS // (sum(map(len, rows)) + 1))
        with noting_warnings(hold=True):
            raise with_sound_advice(error, attempt, given, trials) from None


def _sources(source: Any, exposure: Any, options: Options) -> list[list[Grid]]:
    sources = [grids_of(source, options)]
    if exposure is not None:
        sources.append(grids_of(exposure, options, "the exposure table"))
        for grid in sources[1]:
            grid.measure = "exposure"
    return sources
