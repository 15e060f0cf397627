"""The probabilities of death of each life in a book, whatever kind of source is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.life.table import LifeTable
from bayesmort.actuarial.portfolio.members import NEEDS_DATE, Members, ValuationDate
from bayesmort.actuarial.portfolio.populations import OTHER_SEX, Populations, split_label
from bayesmort.actuarial.surface import DIMS, SurfaceReader
from bayesmort.errors import DataError, Message

_VALUES_A_SWEEP = 50_000_000  # 400 MB

# Gives the (age, draw) probabilities of a population and year of birth, from a whole age to the table's end.
Rates = Callable[[str, int, int], np.ndarray]


def alive_at_birthdays(qx: np.ndarray, stress: float = 0.0) -> np.ndarray:
    """The chance of reaching each birthday from the first, over (birthday, draw), down to the 0 at the end.

    `stress` is a fall in every probability, or a rise if negative. It does not move a q of 1, which marks
    the end of the table.
    """
    alive = np.empty((len(qx) + 2, qx.shape[1]))
    alive[0], alive[-1] = 1, 0
    np.subtract(1, np.minimum(qx * (1 - stress), 1) if stress else qx, out=alive[1:-1])
    if stress:
        alive[1:-1][qx == 1] = 0
    for before, after in pairwise(alive):  # several times faster than cumprod
        after *= before
    return alive


@runtime_checkable
class Generational(Protocol):
    """Mortality that gives a life table for each year of birth, as those of `bayesmort.tables` do."""

    def cohort(self, year: int) -> LifeTable: ...


class Mortality(ABC):
    """A source of mortality, as a valuation asks for it."""

    # None if one table serves every life, so that the book's populations only label the results.
    populations: Populations | None = None
    # Cohorts draw their random deaths in this order, so changing it changes the results of a seed.
    cohort_order = ("population", "whole_age", "born")

    def place(self, members: Members) -> None:
        """Set each life's `population` and `spouse_population`, and note the rows that have no mortality."""
        lives = members.lives
        if self.populations is None:
            lives["population"] = lives["population"].replace("", "all")
            lives["spouse_population"] = lives["population"].where(lives["spouse_age"].notna(), "")
        else:
            self.populations.place(lives, members.table)
        for prefix, who in (("", "member"), ("spouse_", "spouse")):
            self._check_ages(members, prefix, who)
        self._check_sexes(members)

    @abstractmethod
    def draws(self) -> xr.DataArray:
        """An array with the draws' shape and labels, once the lives are placed."""

    @abstractmethod
    def batches(self, lives: pd.DataFrame) -> Iterator[tuple[list[str], Rates]]:
        """Some of the members' populations at a time, with the rates for them and for their spouses."""

    @abstractmethod
    def _ages(self, population: str, born: int) -> range: ...

    def _sex_of(self, population: str) -> str:
        """The sex that a population's mortality is for, or ""."""
        return self.populations.sexes[population] if self.populations else ""

    def _check_sexes(self, members: Members) -> None:
        lives, remedy = members.lives, "Unless you mean that, give mortality for each sex"
        used = {
            label: self._sex_of(label)
            for label in {*lives["population"].unique(), *lives["spouse_population"].unique()} - {""}
        }
        sexes: set[str] = set()
        lives["spouse_sex"] = lives["spouse_sex"].mask(
            lives["spouse_sex"] == "", lives["population"].map(used).map(OTHER_SEX)
        )
        for prefix, who in (("", "members"), ("spouse_", "spouses")):
            placed, own = lives[f"{prefix}population"], lives[f"{prefix}sex"]
            sexes.update(own[(placed != "") & own.isin(["female", "male"])].unique())
            for sex in ("female", "male"):
                other = (placed.map(used) == sex) & (own == OTHER_SEX[sex])
                members.caution(other, f"{OTHER_SEX[sex]} {who} are valued on a {sex} table. {remedy}")
        if list(used.values()) == [""] and len(sexes) > 1:
            members.cautions.append(Message(f"Both sexes share one mortality. {remedy}."))

    def _check_ages(self, members: Members, prefix: str, who: str) -> None:
        lives, ages = members.lives, members.lives[f"{prefix}age"].to_numpy()
        outside: dict[range, np.ndarray] = {}
        for (population, born), rows in lives.groupby(
            [f"{prefix}population", f"{prefix}born"]
        ).indices.items():
            if population and not np.isnan(born):
                covered = self._ages(population, int(born))
                if (rows := rows[(ages[rows] < covered.start) | (ages[rows] >= covered.stop)]).size:
                    outside.setdefault(covered, np.zeros(len(lives), bool))[rows] = True
        for covered, wrong in outside.items():
            members.table.fault(
                wrong,
                f"the {who}'s age is outside the table's ages {covered[0]} to {covered[-1]}. Correct it, or "
                "use mortality that covers it",
            )


class ForecastMortality(Mortality):
    """Each life follows its own cohort through a forecast."""

    cohort_order = ("whole_age", "born", "population")

    def __init__(self, reader: SurfaceReader, when: ValuationDate) -> None:
        self.reader = reader
        reader.check_reach(int(when.time), f"A valuation in {int(when.time)}")
        self.populations = populations_in(reader.surface.coords)

    def draws(self) -> xr.DataArray:
        labels = {dim: self.reader.surface.coords[dim].values for dim in ("chain", "draw")}
        return xr.DataArray(np.zeros(self.reader.draws), coords=labels)

    def batches(self, lives: pd.DataFrame) -> Iterator[tuple[list[str], Rates]]:
        born, ages = (np.append(lives[name], lives[f"spouse_{name}"]) for name in ("born", "age"))
        firsts = {int(year): int(age) for year, age in pd.Series(ages).groupby(born).min().items()}
        # Each sweep simulates the forecast afresh, so take as many populations at once as memory allows.
        values = np.prod(self.reader.draws) * sum(self.reader.final_age + 1 - age for age in firsts.values())
        spouses = lives.groupby("population")["spouse_population"].unique()
        needs = {label: {label, *others} - {""} for label, others in spouses.items()}
        tables: dict[tuple[str, int], np.ndarray] = {}

        def rates(population: str, born: int, age: int) -> np.ndarray:
            return tables[population, born][age - firsts[born] :]

        while needs:
            batch: set[str] = set()
            for wanted in needs.values():
                if not batch or len(batch | wanted) * values <= _VALUES_A_SWEEP:
                    batch |= wanted
            served = [label for label in needs if needs[label] <= batch]
            needs = {label: wanted for label, wanted in needs.items() if label not in served}
            tables.clear()
            labels = sorted(batch)
            for year, qx in self.reader.cohorts(firsts, labels):
                for at, label in enumerate(labels):
                    tables[label, year] = qx[:, :, at].reshape(-1, qx.shape[-1]).T.copy()
            yield served, rates

    def _ages(self, population: str, born: int) -> range:
        return range(self.reader.ages[0], self.reader.final_age + 1)


class TableMortality(Mortality):
    """A table, a LifeTable, or a mapping from populations to either."""

    def __init__(self, source: Any, when: ValuationDate) -> None:
        self.source = (
            {str(label): table for label, table in source.items()} if isinstance(source, Mapping) else source
        )
        for table in self.source.values() if isinstance(source, Mapping) else [source]:
            if not isinstance(table, LifeTable | Generational):
                raise TypeError(
                    "source must be a forecast, a table from bayesmort.tables, a LifeTable, or a dict from "
                    f"populations to tables; got {type(table).__name__}."
                )
            if when.day is None and not isinstance(table, LifeTable):
                raise ValueError(Message("A table by cohort needs ", NEEDS_DATE))
        if isinstance(source, LifeTable) and "population" in source.qx.coords:
            self.populations = populations_in(source.qx)
        elif isinstance(source, Mapping):
            sexes = {key: split_label(key)[1] or _labelled_sex(table) for key, table in self.source.items()}
            self.populations = Populations(sexes)
        self._read: dict[tuple[str, int | None], xr.DataArray] = {}

    def draws(self) -> xr.DataArray:
        try:
            draws = xr.align(
                *(qx.isel(age=0, drop=True) for qx in self._read.values()), join="exact", copy=False
            )
        except ValueError:
            raise DataError("The tables have different draws. Take them all from one forecast.") from None
        if len({each.dims for each in draws if each.ndim}) > 1:
            raise DataError("Some tables have chains and some do not. Take them all from one forecast.")
        return max(draws, key=np.ndim)

    def batches(self, lives: pd.DataFrame) -> Iterator[tuple[list[str], Rates]]:
        count = self.draws().size

        def rates(population: str, born: int, age: int) -> np.ndarray:
            qx = self._qx(population, born).values[..., age - self._ages(population, born).start :]
            return np.broadcast_to(qx.reshape(-1, qx.shape[-1]), (count, qx.shape[-1])).T

        yield sorted(lives["population"].unique()), rates

    def _table(self, population: str) -> Any:
        return self.source[population] if isinstance(self.source, Mapping) else self.source

    def _sex_of(self, population: str) -> str:
        return _labelled_sex(self._table(population)) or super()._sex_of(population)

    def _ages(self, population: str, born: int) -> range:
        ages = self._qx(population, born).indexes["age"]
        return range(ages[0], ages[-1] + 1)

    def _qx(self, population: str, born: int) -> xr.DataArray:
        table = self._table(population)
        key = (population, None if isinstance(table, LifeTable) else born)
        if key not in self._read:
            self._read[key] = _of_population((table if key[1] is None else table.cohort(born)).qx, population)
        return self._read[key]


def _of_population(qx: xr.DataArray, population: str) -> xr.DataArray:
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


def populations_in(labelled: xr.Dataset | xr.DataArray) -> Populations:
    labels = labelled["population"].values.ravel()
    sexes = np.broadcast_to(labelled.coords.get("sex", ""), labels.shape)
    factors = {
        str(name): coord.values
        for name, coord in labelled.coords.items()
        if coord.dims == ("population",) and name not in ("population", "sex") and len(set(coord.values)) > 1
    }
    return Populations(dict(zip(map(str, labels), sexes, strict=True)), factors)


def _labelled_sex(table: Any) -> str:
    sex = getattr(table, "labels", {}).get("sex")
    return sex if sex in ("female", "male") else ""
