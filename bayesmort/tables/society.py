"""The Society of Actuaries' collection, which the pymort package ships.

The collection holds more than death probabilities, and its metadata do not always say so. `soa` makes a
table only of the layouts whose meaning is certain; `soa_values` gives the figures of any.
"""

import re
import warnings
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymort import MortXML

from bayesmort.errors import DataError, check_count
from bayesmort.tables.base import PeriodTable, Table
from bayesmort.tables.observed import ObservedTable
from bayesmort.tables.select import SelectTable

_MORTALITY = re.compile(r"Mortality|CSO|Group Life|Life Table|ADB")
_NOT_YEARLY_DEATHS = re.compile(r"factors|abridged|remarriage", re.IGNORECASE)
_SCALES_BY_END_YEAR = re.compile(r"MP-|Scale BB|CPM")
# What a projection needs to know of the scales that are not plain yearly falls in q. Tables read these
# attributes. The rest of the collection's scales are fractions that are positive for a fall.
_NEGATIVE = {"sign": "negative for a fall"}
_DAMPED = {
    "caution": "It is a trend in log q that its publisher damps. Use TrendTable with "
    "damping=lambda n: 100 * math.atan(n / 100)."
}
_SCALE_ATTRIBUTES = {
    1440: _NEGATIVE
    | {"caution": "The collection lists a tenth of its true figures, so multiply them by 10."},
    **dict.fromkeys((1441, 1442, 1443), _NEGATIVE),
    2953: {"year_marks": "start"},
    **dict.fromkeys((2963, 2964), _DAMPED),
}
# The French generation tables: survivors by age and year of birth, with their axes mislabelled.
_SURVIVORS_BY_BIRTH_YEAR = (1577, 1578)
# Their ultimate rates are listed by the age at selection, which was this many years earlier.
_ULTIMATE_BY_SELECT_AGE = dict.fromkeys((3601, 3602, 3603, 3604), 15)


def soa(id: int, part: int | None = None) -> Any:
    """A mortality table of the Society of Actuaries' collection, without a download.

    Parameters
    ----------
    id : int
        The table's identity at mort.soa.org.
    part : int, optional
        Which table to take, from 0, where one identity holds several that are not select and ultimate.

    Returns
    -------
    PeriodTable, SelectTable or ObservedTable

    Raises
    ------
    DataError
        If the identity holds something else, such as an improvement scale or lapse rates. `soa_values`
        reads those.
    """
    document = _read(id)
    about = document.ContentClassification
    if not _MORTALITY.search(about.ContentType) or _NOT_YEARLY_DEATHS.search(about.TableName):
        raise _refusal(
            document, f"does not hold one-year death probabilities (filed under {about.ContentType})"
        )
    parts = document.Tables
    if part is None and len(parts) > 1 and (select := _select_table(document)):
        return select.with_labels(name=about.TableName.strip(), **_labels(document, parts[0]))
    chosen = _choose(document, part)
    return _single_table(document, chosen).with_labels(
        name=about.TableName.strip(), **_labels(document, chosen)
    )


def soa_values(id: int, part: int | None = None) -> xr.DataArray:
    """The figures of any table of the Society of Actuaries' collection, as published.

    Use it for improvement scales, which go into `ImprovementTable`, and for lapse or claim rates. The
    dimensions are the table's axes in lower case, and the attributes describe it. Those of a scale tell
    `ImprovementTable` its sign and its year convention, so pass it as a DataArray.

    Parameters
    ----------
    id : int
        The table's identity at mort.soa.org.
    part : int, optional
        Which table to take, from 0, where one identity holds several.
    """
    document = _read(id)
    about, chosen = document.ContentClassification, _choose(document, part)
    values = _values(document, chosen)
    attrs = _labels(document, chosen) | {"name": about.TableName.strip(), "comments": about.Comments or ""}
    if "year" in values.dims and _SCALES_BY_END_YEAR.search(about.TableName):
        attrs["year_marks"] = "end"
    return values.assign_attrs(attrs | _SCALE_ATTRIBUTES.get(id, {}))


def _read(id: int) -> MortXML:
    path = files("pymort.table_xml").joinpath(f"t{check_count('id', id)}.xml")
    if not path.is_file():
        raise DataError(
            f"The SOA collection has no table {id}. Look up its identity at https://mort.soa.org."
        )
    with warnings.catch_warnings():
        # pymort makes pandas calls that are deprecated, which our users can do nothing about.
        warnings.simplefilter("ignore", DeprecationWarning)
        return MortXML(path.read_text(encoding="utf-8"))


def _choose(document: MortXML, part: int | None) -> Any:
    parts = document.Tables
    if part is None and len(parts) == 1:
        return parts[0]
    if part is None or check_count("part", part, least=0) >= len(parts):
        listed = "".join(
            f"\n  part={at}: {table.MetaData.TableDescription}" for at, table in enumerate(parts)
        )
        raise DataError(f"{_title(document)} has {len(parts)} part(s); got part={part}. Choose one:{listed}")
    return parts[part]


def _values(document: MortXML, part: Any) -> xr.DataArray:
    """pymort calls all axes Age and Duration, so their names come from the metadata."""
    series = part.Values["vals"]
    dims = [axis.AxisName.lower().replace("duation", "duration") for axis in part.MetaData.AxisDefs]
    if document.ContentClassification.TableIdentity in _SURVIVORS_BY_BIRTH_YEAR:
        dims = ["age", "birth_year"]
    return series.rename_axis(dims[: series.index.nlevels]).to_xarray().rename("value")


def _mended(document: MortXML, part: Any) -> xr.DataArray:
    """The published figures by attained age, without the zeros that pad them once q has neared 1."""
    values = _values(document, part)
    if values.dims not in (("age",), ("age", "duration")):
        return values
    values = values.where((values != 0) | ((values > 0.9).cumsum(values.dims[-1]) == 0))
    if values.ndim > 1:
        return values
    lag = _ULTIMATE_BY_SELECT_AGE.get(document.ContentClassification.TableIdentity, 0)
    values = values.assign_coords(age=values["age"] + lag)
    return values.sel(age=slice(values.dropna("age")["age"].values[-1]))


def _single_table(document: MortXML, part: Any) -> Table:
    values = _mended(document, part)
    if values.dims == ("age", "birth_year"):
        cells = _from_survivors(values.to_pandas()).stack().dropna().rename("qx").reset_index()
        cells["year"] = cells["birth_year"] + cells["age"]
        qx = cells.pivot(index="age", columns="year", values="qx")
        # Blank years back to the first birth, so that no cohort borrows its youth from a later one.
        return ObservedTable(qx.reindex(columns=range(cells["birth_year"].min(), qx.columns.max() + 1)))
    if values.dims not in (("age",), ("age", "year")) or (np.diff(values["age"]) != 1).any():
        raise _refusal(document, "is not laid out by single ages, or by single ages and calendar years")
    if "year" in values.dims:
        if values["year"].min() < 1000:
            raise _refusal(document, "counts years from an event, and not by the calendar")
        return ObservedTable(values)
    if document.ContentClassification.ContentType == "Life Table":
        if len(document.Tables) > 1:
            raise _refusal(document, "gives survivors at grouped ages")
        qx = _from_survivors(values.to_pandas()).dropna()
        if (qx < 0).any():
            raise _refusal(document, f"has more survivors at age {qx.idxmin() + 1} than a year before")
        return PeriodTable(qx)
    return PeriodTable(values)


def _from_survivors(lx: Any) -> Any:
    return 1 - lx.shift(-1).fillna(0) / lx.where(lx > 0)


def _select_table(document: MortXML) -> SelectTable | None:
    *select, ultimate = (_mended(document, part) for part in document.Tables)
    descriptions = [part.MetaData.TableDescription for part in document.Tables]
    if len(select) == 1 and select[0].dims == ("age",) and "select" in descriptions[0].lower():
        select = [select[0].expand_dims(duration=[1], axis=1)]
    if ultimate.dims != ("age",) or any(values.dims != ("age", "duration") for values in select):
        return None
    rates = pd.concat([values.to_pandas() for values in select])
    if "q[x-t]+t" in descriptions[0]:
        # These rows are attained ages, so a selected life runs down a diagonal.
        rates = pd.DataFrame(
            {duration: rates[duration].shift(-t) for t, duration in enumerate(rates.columns)}
        )
        rates = rates.dropna(how="all")
    return SelectTable(rates, ultimate)


def _labels(document: MortXML, part: Any) -> dict[str, Any]:
    about, description = document.ContentClassification, part.MetaData.TableDescription
    labels = {"country": part.MetaData.Nation, "source": "SOA", "id": about.TableIdentity}
    sexes = set(re.findall(r"\b(male|female)s?\b", description.lower()))
    sex = {"sex": sexes.pop()} if len(sexes) == 1 and "%" not in description else {}
    return sex | labels | {"purpose": about.ContentType, "description": description}


def _title(document: MortXML) -> str:
    about = document.ContentClassification
    return f"SOA table {about.TableIdentity} ({about.TableName.strip()})"


def _refusal(document: MortXML, fault: str) -> DataError:
    identity = document.ContentClassification.TableIdentity
    return DataError(
        f"{_title(document)} {fault}. bayesmort.tables.soa_values({identity}) gives its figures."
    )
