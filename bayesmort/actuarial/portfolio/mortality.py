"""Find the mortality of each population and age in a book, whatever kind of source is given."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.life.table import LifeTable
from bayesmort.actuarial.portfolio.members import refuse
from bayesmort.actuarial.surface import DIMS, SurfaceReader
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.readers.parsing import words

_VALUES_A_SWEEP = 50_000_000  # 400 MB


@runtime_checkable
class Generational(Protocol):
    """Mortality that gives a life table for each year of birth, as those of `bayesmort.tables` do."""

    def cohort(self, year: int) -> LifeTable: ...


class Group(NamedTuple):
    """Lives of one population and age, with their (draw, age) probabilities from that age on."""

    lives: pd.DataFrame
    qx: np.ndarray


def from_forecast(
    reader: SurfaceReader, lives: pd.DataFrame, year: int
) -> tuple[xr.DataArray, Iterator[Group]]:
    """An array that carries the draws' labels, and the groups."""
    lives = _with_population(lives, reader.known_populations)
    _check_ages(lives, range(reader.ages[0], reader.final_age + 1))
    reader.check_reach(year, f"A valuation in {year}")
    reader.check_cohort(year - int(lives["age"].min()))
    labels = {dim: reader.surface.coords[dim].values for dim in ("chain", "draw")}
    return xr.DataArray(np.zeros(reader.draws), coords=labels), _swept(reader, lives, year)


def from_tables(source: Any, lives: pd.DataFrame, year: int | None) -> tuple[xr.DataArray, Iterator[Group]]:
    """As `from_forecast`, for a table or a mapping from populations to tables."""
    if isinstance(source, Mapping):
        source = {str(label): table for label, table in source.items()}
        lives = _with_population(lives, list(source))
    elif isinstance(source, LifeTable) and "population" in source.qx.coords:
        lives = _with_population(lives, [str(label) for label in source.qx["population"].values.ravel()])
    elif "population" not in lives:
        lives = lives.assign(population="all")
    for population in lives["population"].unique():
        _warn_of_other_sex(source[population] if isinstance(source, Mapping) else source, population)
    tables = []
    for (population, age), alike in lives.groupby(["population", "age"]):
        table = source[population] if isinstance(source, Mapping) else source
        qx = _qx_of(table, population, None if year is None else year - age)
        _check_ages(alike, range(qx["age"].values[0], qx["age"].values[-1] + 1))
        tables.append((alike, qx.sel(age=slice(age, None))))
    try:
        draws = xr.align(*(qx.isel(age=0, drop=True) for _, qx in tables), join="exact", copy=False)
    except ValueError:
        raise DataError("The tables have different draws. Take them all from one forecast.") from None
    if len({each.dims for each in draws if each.ndim}) > 1:
        raise DataError("Some tables have chains and some do not. Take them all from one forecast.")
    labels = max(draws, key=np.ndim)
    return labels, (
        Group(alike, np.broadcast_to(qx.values.reshape(-1, qx.shape[-1]), (labels.size, qx.shape[-1])))
        for alike, qx in tables
    )


def _swept(reader: SurfaceReader, lives: pd.DataFrame, year: int) -> Iterator[Group]:
    # Each sweep simulates the forecast afresh, so take as many populations at once as memory allows.
    values = np.prod(reader.draws) * (reader.final_age + 1 - lives["age"].unique()).sum()
    step = max(1, _VALUES_A_SWEEP // values)
    labels = [label for label in reader.known_populations if (lives["population"] == label).any()]
    for start in range(0, len(labels), step):
        batch = labels[start : start + step]
        groups = dict(iter(lives[lives["population"].isin(batch)].groupby(["population", "age"])))
        firsts = {year - age: age for age in sorted({age for _, age in groups})}
        for born, qx in reader.cohorts(firsts, batch):
            for at, population in enumerate(batch):
                if (population, firsts[born]) in groups:
                    yield Group(groups[population, firsts[born]], qx[:, :, at].reshape(-1, qx.shape[-1]))


def _warn_of_other_sex(table: Any, population: str) -> None:
    sex = getattr(table, "labels", {}).get("sex")
    named = set(words.sexes_named(words.words(population)).values()) - {"total"}
    if named and sex in ("female", "male") and sex not in named:
        warn(
            f"The lives in {population!r} are valued on a {sex} table. Unless you mean that, give each "
            "population its own table.",
            DataWarning,
        )


def _qx_of(table: Any, population: str, born: int | None) -> xr.DataArray:
    if not isinstance(table, LifeTable):
        if not isinstance(table, Generational):
            raise TypeError(
                "source must be a forecast, a table from bayesmort.tables, a LifeTable, or a dict from "
                f"populations to tables; got {type(table).__name__}."
            )
        if born is None:
            raise ValueError("A table by cohort needs the year of the valuation, as in year=2025.")
        table = table.cohort(born)
    qx = table.qx
    if "population" in qx.dims:
        labels = [str(label) for label in qx["population"].values]
        if len(labels) > 1 and population not in labels:
            raise DataError(
                f"The table for {population!r} holds the populations {', '.join(labels)}. "
                "Choose one with table.sel(population=...)."
            )
        qx = qx.isel(population=labels.index(population) if len(labels) > 1 else 0)
    if extra := [dim for dim in qx.dims if dim not in DIMS]:
        raise DataError(f"The table has the extra dimension {extra[0]!r}. Choose one label with table.sel.")
    return qx.transpose(*DIMS, missing_dims="ignore").reset_coords(drop=True)


def _with_population(lives: pd.DataFrame, known: list[str]) -> pd.DataFrame:
    choices = ", ".join(map(repr, known))
    if "population" not in lives:
        if len(known) != 1:
            raise DataError(
                f"The book needs a 'population' column that says which of {choices} each life is in."
            )
        return lives.assign(population=known[0])
    unknown = ~lives["population"].isin(known)
    refuse(lives, unknown, "has the population {population!r}", f"Use one of {choices}")
    return lives


def _check_ages(lives: pd.DataFrame, ages: range) -> None:
    refuse(
        lives,
        ~lives["age"].between(ages[0], ages[-1]),
        f"is aged {{age}}, outside the table's ages {ages[0]} to {ages[-1]}",
        "Correct the row, or use mortality that covers that age",
    )
