"""Contracts that exchange a fixed leg for payments that depend on mortality."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.capital.book import Book, link_of, year_of
from bayesmort.actuarial.portfolio.mortality import populations_in
from bayesmort.actuarial.surface import SurfaceReader
from bayesmort.errors import DataError, OptionError, check_count
from bayesmort.readers.options import listing

# The default hedge has a swap at each of these quantiles of age, in at most so many populations. Two ages
# follow both the level and the tilt of a change in mortality, and further swaps mostly repeat them.
_SWAP_QUANTILES, _MAX_POPULATIONS = (0.25, 0.75), 4


class Floating(NamedTuple):
    """A floating leg for a notional of 1: the times of payment, and the payments over (time, draw)."""

    times: np.ndarray
    payments: np.ndarray


@dataclass(frozen=True, repr=False)
class Instrument:
    """A hedging contract, which starts on the day of the valuation."""

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        terms = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
        return f"{type(self).__name__}({terms})"


@dataclass(frozen=True, repr=False)
class IndemnitySwap(Instrument):
    """A longevity swap on the book itself: the hedger receives what the book really pays, for a fixed leg.

    A notional of 1 covers the whole book.

    Examples
    --------
    >>> IndemnitySwap()
    IndemnitySwap()
    """


class IndexContract(Instrument, ABC):
    """A contract on the mortality of one of a forecast's populations, or of a scheme's reference."""

    population: str | None
    # 1 if the hedger receives the floating leg, and -1 if the hedger pays it.
    _side = 1

    @abstractmethod
    def _floating(self, index: "Index") -> Floating: ...


@dataclass(frozen=True, repr=False)
class QForward(IndexContract):
    """A q-forward: the hedger receives a fixed rate, and pays the probability of death that is published.

    Parameters
    ----------
    age : int or range
        The age of that probability, or several ages, such as ``range(70, 80)``, whose mean is taken.
    maturity : int
        The years until it settles, on the mortality of the last of those years.
    population : str, optional
        A label or a sex. It is needed if the index has several populations.

    Examples
    --------
    >>> QForward(range(70, 80), 10, "male")
    QForward(age=range(70, 80), maturity=10, population='male')
    """

    age: int | range
    maturity: int
    population: str | None = None
    _side = -1

    def __post_init__(self) -> None:
        check_count("age", self.age[0] if isinstance(self.age, range) and self.age else self.age, 0)
        check_count("maturity", self.maturity)

    def _floating(self, index: "Index") -> Floating:
        ages = self.age if isinstance(self.age, range) else range(self.age, self.age + 1)
        rate = index.published(ages, self.maturity, self.population)
        return Floating(np.array([self.maturity]), rate[None])


@dataclass(frozen=True, repr=False)
class SurvivorForward(IndexContract):
    """A survivor forward: the hedger pays a fixed rate, and receives the share of a cohort that survives.

    Parameters
    ----------
    age : int
        The cohort's age at the valuation.
    maturity : int
        The years that it must survive.
    population : str, optional
        As for `QForward`.

    Examples
    --------
    >>> SurvivorForward(65, 20)
    SurvivorForward(age=65, maturity=20)
    """

    age: int
    maturity: int
    population: str | None = None

    def __post_init__(self) -> None:
        check_count("age", self.age, 0)
        check_count("maturity", self.maturity)

    def _floating(self, index: "Index") -> Floating:
        alive = index.survivors(self.age, self.maturity, self.population)
        return Floating(np.array([self.maturity]), alive[-1:])


@dataclass(frozen=True, repr=False)
class IndexSwap(IndexContract):
    """A longevity swap on an index: a `SurvivorForward` for the end of every year.

    Parameters
    ----------
    age : int
        The cohort's age at the valuation.
    term : int, optional
        The years for which it runs. By default until the cohort has died out.
    population : str, optional
        As for `QForward`.

    Examples
    --------
    >>> IndexSwap(70, population="female")
    IndexSwap(age=70, population='female')
    """

    age: int
    term: int | None = None
    population: str | None = None

    def __post_init__(self) -> None:
        check_count("age", self.age, 0)
        if self.term is not None:
            check_count("term", self.term)

    def _floating(self, index: "Index") -> Floating:
        alive = index.survivors(self.age, self.term, self.population)
        return Floating(np.arange(1, len(alive) + 1), alive)


class Index:
    """The mortality on which contracts settle, in the same draws as a book: the reference's, for a scheme."""

    def __init__(self, book: Book) -> None:
        if not book.forecasts or link_of(book.forecasts[-1]) is not None:
            raise DataError(
                "An index contract needs draws of the index, and a fixed table has none. Value the book on a "
                "forecast, or on a scheme that was fitted against one."
            )
        self.forecast, self.first_year = book.forecasts[-1], int(book.when.time + 0.5)
        self.reader: SurfaceReader = book.reader(self.forecast)

    def floating(self, contract: IndexContract) -> tuple[Floating, int]:
        """A contract's floating leg, and 1 if the hedger receives it or -1 if the hedger pays it."""
        return contract._floating(self), contract._side

    def matching_swaps(self, book: Book) -> list[Instrument]:
        """Index swaps for the populations and ages on whose mortality the book's value depends most."""
        link = link_of(book.source)
        matched = {} if link is None else link["reference"].to_series().to_dict()
        rows = [
            (matched.get(label, label), max(self.first_year - born, self.reader.ages[0]), abs(each.sum()))
            for (label, born, _), each in book.at_risk.elasticities.items()
        ]
        weights = (
            pd.DataFrame(rows, columns=["label", "age", "weight"]).groupby(["label", "age"])["weight"].sum()
        )
        swaps: list[Instrument] = []
        for label in weights.groupby("label").sum().nlargest(_MAX_POPULATIONS).index:
            cumulative = weights[label].cumsum()
            ages = cumulative.index[cumulative.searchsorted(np.multiply(_SWAP_QUANTILES, cumulative.max()))]
            swaps += [IndexSwap(int(age), population=str(label)) for age in ages.unique()]
        return swaps

    def published(self, ages: range, maturity: int, population: str | None) -> np.ndarray:
        """The mean observed q of some ages in a contract's last year, in each draw."""
        year, covered = self._last_year(maturity), self.reader.ages
        if ages[0] not in covered or ages[-1] not in covered:
            raise OptionError("age", f"must be among the index's ages, {covered[0]} to {covered[-1]}.")
        self.reader.check_reach(year, f"A maturity of {maturity} years")
        rates = year_of(self.forecast, year, self._label(population), observed=True)
        return self.reader.single.read(rates.values, np.array(ages)).mean(axis=-1).ravel()

    def survivors(self, age: int, term: int | None, population: str | None) -> np.ndarray:
        """The share of a cohort alive at the end of each year, over (year, draw)."""
        reader, label = self.reader, self._label(population)
        if not reader.ages[0] <= age <= reader.final_age + 1 - (term or 1):
            raise OptionError(
                "age",
                f"and the term must lie within the index's ages, {reader.ages[0]} to {reader.final_age}.",
            )
        if term is None or age + term > reader.ages.stop:
            ((_, cohort),) = reader.cohorts({self.first_year - age: age}, label)
            qx = cohort.reshape(-1, cohort.shape[-1]).T[:term]
        else:  # the forecast need not last as long as the cohort
            reader.check_reach(self._last_year(term), f"A contract of {term} years")
            periods = reader.periods(range(self.first_year, self.first_year + term), age, label)
            qx = np.array([period[..., at].ravel() for at, period in enumerate(periods)])
        return np.cumprod(1 - qx, axis=0)

    def _last_year(self, maturity: int) -> int:
        if (year := self.first_year + maturity - 1) <= self.reader.surface.last_observed_year:
            raise DataError(f"A contract that ends in {year} settles on known mortality. Lengthen it.")
        return year

    def _label(self, population: str | None) -> list[str]:
        if label := populations_in(self.reader.surface.coords).find(str(population or "")):
            return [label]
        choices = listing(self.reader.known_populations, 20)
        raise OptionError(
            "population", f"must name one of the index's populations, {choices}; got {population!r}."
        )
