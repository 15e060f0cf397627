"""List and load the official tables of the catalogue."""

import difflib
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from bayesmort.errors import DataError
from bayesmort.tables import austria
from bayesmort.tables.age_shift import AgeShiftTable
from bayesmort.tables.base import PeriodTable, Table
from bayesmort.tables.catalogue import Entry, by_age_and_year, cells, column, entries, numbers
from bayesmort.tables.improvement import ImprovementTable
from bayesmort.tables.mixed import MixedTable
from bayesmort.tables.observed import ObservedTable
from bayesmort.tables.pension import PensionTable
from bayesmort.tables.trend import TrendTable

_WEIGHTS = {"avoe_1996": austria.avoe_1996_weight}


def names(pattern: str = "*") -> list[str]:
    """The names of the official tables, for `load`. Nothing is downloaded.

    Parameters
    ----------
    pattern : str
        Matched, in any letter case, against each table's name and its collection, such as
        "Germany_Annuities_DAV2004R". ``*`` stands for any text and ``?`` for one character. A pattern
        without either may match any part.
    """
    if not isinstance(pattern, str):
        raise ValueError(f"pattern must be text, such as 'DAV*'; got {pattern!r}.")
    glob = pattern.lower() if set(pattern) & set("*?") else f"*{pattern.lower()}*"
    return [
        name
        for name, entry in entries().items()
        if fnmatchcase(name.lower(), glob) or fnmatchcase(entry["dataset"].lower(), glob)
    ]


def load(name: str) -> Any:
    """An official table by one of the names that `list` gives, such as "AVOe2005R.male".

    Its files are read from the folder `official_tables` under $BAYESMORT_DATA, or else downloaded once.

    Returns
    -------
    Table
        Of the kind that the official table is.
    """
    if not isinstance(name, str) or name not in entries():
        close = (names(str(name)) or difflib.get_close_matches(str(name), entries()))[:6]
        hint = f" Did you mean {', '.join(map(repr, close))}?" if close else ""
        raise DataError(
            f"There is no official table {name!r}.{hint} In Python, bayesmort.tables.list() gives the names."
        )
    entry = entries()[name]
    return _BUILDERS[entry["kind"]](entry).with_labels(name=name, **entry["labels"])


def _period(entry: Entry) -> Table:
    year = entry["labels"].get("year")
    return PeriodTable(column(entry, "qx"), base_year=year if isinstance(year, int) else None)


def _trend(entry: Entry) -> Table:
    return TrendTable(
        column(entry, "qx") * (column(entry, "factor") if "factor" in entry else 1),
        column(entry, "trend") * entry.get("trend_sign", 1),
        base_year=entry["base_year"],
        damping=_damping(entry),
        second_trend=column(entry, "second_trend") if "weight" in entry else None,
        weight=_WEIGHTS[entry["weight"]] if "weight" in entry else None,
    )


def _mcmc(entry: Entry) -> Table:
    rows = cells(entry["file"])
    alpha, beta = (numbers(rows.loc[rows[1] == key, entry["column"]]).to_numpy() for key in ("alpha", "beta"))
    return TrendTable(
        austria.mcmc_base(alpha),
        austria.mcmc_trend(beta, entry["trend_decays_from"]),
        base_year=entry["base_year"],
        damping=_damping(entry),
    )


def _damping(entry: Entry) -> Callable[[int], float] | None:
    return partial(austria.arctan_damping, entry["damping"]) if entry.get("damping") else None


def _improvement(entry: Entry) -> Table:
    return ImprovementTable(column(entry, "qx"), column(entry, "improvement"), base_year=entry["base_year"])


def _age_shift(entry: Entry) -> Table:
    if "cohort" in entry:
        exact, year = entry["cohort"]
        return AgeShiftTable(load(exact).qx(cohort=year), entry["shifts"])
    return AgeShiftTable(column(entry, "qx"), column(entry, "shifts", entry.get("keep_blank_shifts", False)))


def _observed(entry: Entry) -> Table:
    return ObservedTable(by_age_and_year(entry["file"]))


def _mixed(entry: Entry) -> Table:
    return MixedTable([load(part) for part in entry["parts"]])


def _pension(entry: Entry) -> Table:
    scale = by_age_and_year(entry["scale"])

    def mortality(state: str) -> Table:
        qx = column(entry, state)
        # The scale's first row serves all younger ages.
        factors = scale.reindex(qx.index, method="bfill")
        labels = entry["labels"] | {"state": state}
        name = f"{entry['name']}, {state}"
        return ImprovementTable(
            qx, factors, base_year=entry["base_year"], year_marks="start", name=name, labels=labels
        )

    return PensionTable(mortality("active"), mortality("invalid"), mortality("retired"))


_BUILDERS: dict[str, Callable[[Entry], Table]] = {
    "period": _period,
    "trend": _trend,
    "mcmc": _mcmc,
    "improvement": _improvement,
    "age_shift": _age_shift,
    "observed": _observed,
    "mixed": _mixed,
    "pension": _pension,
}
