"""The sums at risk: how a book's value responds to the mortality of each cohort at each age.

A little more hazard in year n takes the same share from every later payment that needs the life to be alive.
So the value falls by that hazard times the present value of those payments, less that of the spouse's pension
which the death brings about. These sums are worked out on the mean survival curves, a year at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.portfolio.benefits import Schedule, Terms, model_points, split_by, spouse_values
from bayesmort.actuarial.portfolio.mortality import Mortality, Rates, alive_at_birthdays
from bayesmort.actuarial.portfolio.totals import YEARS

Cohort = tuple[str, int, int]  # a population, a year of birth, and the whole age at the valuation


class AtRisk:
    """The first-order response of a book's value to mortality.

    Attributes
    ----------
    elasticities
        For each cohort, the change in value for each relative change in q, by age from its whole age.
    whole, first_year
        Each draw's departure from the mean value: from the mortality of all years, and of the first alone.
    release, chance
        Over (member or spouse, row of the book): the fall in value if that life dies within the first year
        rather than survives it, and the probability of that.
    """

    def __init__(self, lives: pd.DataFrame, mortality: Mortality, terms: Terms) -> None:
        points, which = model_points(lives, mortality.cohort_order)
        self.elasticities: dict[Cohort, np.ndarray] = {}
        self.whole, self.first_year = np.zeros((2, mortality.draws().size))
        release, chance = np.zeros((2, 2, len(points)))
        for served, rates in mortality.batches(lives):
            # For all years and for the first: the value at risk from each age's hazard.
            sums: dict[Cohort, np.ndarray] = defaultdict(lambda: np.zeros((2, YEARS + 1)))
            for who, some, cohorts, at_risk, dying in _by_year(
                points[np.isin(points.population, served)], rates, terms
            ):
                # The sum at risk counts only those who survive, so it is divided by their share.
                release[who, some.number] = at_risk[:, 0] / np.where(dying < 1, 1 - dying, 1)
                chance[who, some.number] = dying
                part = some[("age", "spouse_age")[who]] % 1
                for cohort, rows in cohorts.items():
                    # A year from the valuation spans two years of age.
                    for later, share in enumerate((1 - part[rows], part[rows])):
                        yearly = (some.weight[rows] * share) @ at_risk[rows]
                        sums[cohort][0, later : later + len(yearly)] += yearly
                        sums[cohort][1, later] += yearly[0]
            for cohort, by_age in sums.items():
                self._add(cohort, by_age, rates(*cohort))
        self.release, self.chance = release[:, which] * lives["size"].to_numpy(), chance[:, which]

    def _add(self, cohort: Cohort, by_age: np.ndarray, qx: np.ndarray) -> None:
        mean = qx.mean(axis=1)
        elasticities = -by_age[:, : len(mean)] * mean / np.where(mean < 1, 1 - mean, np.inf)
        self.elasticities[cohort] = self.elasticities.get(cohort, 0) + elasticities[0]
        whole, first_year = response(elasticities, qx)
        self.whole += whole
        self.first_year += first_year


def response(elasticities: np.ndarray, qx: np.ndarray) -> np.ndarray:
    """The change in value in each draw, from the departures of some (age, draw) rates from their means."""
    mean = qx.mean(axis=1, keepdims=True)
    return elasticities @ ((qx - mean) / np.where(mean > 0, mean, 1))


def _by_year(
    points: Any, rates: Rates, terms: Terms
) -> Iterator[tuple[int, np.recarray, dict[Cohort, list[int]], np.ndarray, np.ndarray]]:
    """The sums at risk over (point, year) for each unit of weight, of some members (0) or spouses (1).

    With them come the points, the rows of each cohort among them, and each life's chance of dying in a year.
    """
    curve = cache(partial(_mean_curve, rates))
    for alike in split_by(points, "cohort"):
        for some in terms.blocks(alike, YEARS):
            members, member = _curves(some, "", curve)
            married = np.flatnonzero(some.spouse_population != "")
            couples = some[married]
            spouses, spouse = _curves(couples, "spouse_", curve)
            span = max(member.any(axis=0).sum(), spouse.any(axis=0).sum())
            own, part = Schedule(some, terms, span), some.age % 1
            years, paid = np.arange(own.years), own.contingent_value.sum(axis=2)
            times = (own.contingent_value * own.times).sum(axis=2) / np.where(paid > 0, paid, 1)
            at_risk = _after(paid * _survival(member, part, times), times - years)
            start = some.start[:, None]
            certain = own.certain_value.sum(axis=1, keepdims=True) * _survival(member, part, start)
            at_risk += certain * np.clip(start - years, 0, 1)
            if married.size:
                within, spouse_part = terms.times.mean(), couples.spouse_age % 1
                to_spouse = spouse_values(couples, terms, own.years).sum(axis=2) * couples.married[:, None]
                to_spouse *= _survival(spouse, spouse_part, years + within)
                withheld = to_spouse * _survival(member[married], part[married], years + within)
                at_risk[married] -= _after(withheld, within)
                dying = 1 - _survival(spouse, spouse_part, np.ones(1))[:, 0]
                yield 1, couples, spouses, _after(to_spouse - withheld, within), dying
            yield 0, some, members, at_risk, 1 - _survival(member, part, np.ones(1))[:, 0]


def _mean_curve(rates: Rates, cohort: Cohort) -> np.ndarray:
    return alive_at_birthdays(rates(*cohort)).mean(axis=1)


def _curves(
    points: np.recarray, prefix: str, curve: Callable[[Cohort], np.ndarray]
) -> tuple[dict[Cohort, list[int]], np.ndarray]:
    """The rows of each cohort, and each life's chance of reaching each birthday."""
    keys = [points[f"{prefix}population"], *(points[prefix + name].astype(int) for name in ("born", "age"))]
    cohorts, alive = defaultdict(list), np.zeros((len(points), YEARS))
    for row, cohort in enumerate(zip(*(key.tolist() for key in keys), strict=True)):
        cohorts[cohort].append(row)
    for cohort, rows in cohorts.items():
        alive[rows, : len(curve(cohort))] = curve(cohort)
    return cohorts, alive


def _survival(alive: np.ndarray, part: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Survival over (life, time), from `part` of a year past the first birthday."""
    whole, fraction = np.divmod(np.minimum(part[:, None] + times, alive.shape[1] - 2), 1)
    before, after = (np.take_along_axis(alive, whole.astype(int) + step, 1) for step in (0, 1))
    return (before + fraction * (after - before)) / (1 - part * (1 - alive[:, 1]))[:, None]


def _after(values: np.ndarray, within: np.ndarray | float) -> np.ndarray:
    """What each year's hazard bears on: all later years' values, and its own if they are paid later in it."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1] - values * (1 - np.clip(within, 0, 1))
