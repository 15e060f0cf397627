"""What the members are paid and when, before any allowance for mortality.

Time runs from the valuation. Arrays of payments are laid out as (model point, year, period of the year).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.interest import Interest, discounting
from bayesmort.actuarial.payments import annuity_payments

# A year's payments fall within three years of age, which four birthdays bound.
BIRTHDAYS = 4
_PAYMENTS_A_BLOCK = 100_000  # few enough for the processor's cache


def model_points(lives: pd.DataFrame, cohort_order: tuple[str, ...]) -> tuple[np.recarray, np.ndarray]:
    """The distinct lives, and which of them each member is. Members who differ in size alone are one point.

    A point's `amount` and `lump_sum` are shares of its `weight`, the sum of its members' `size`. Points of
    one population, whole age and year of birth have the same `cohort` number, in the order given.
    """
    sizes = lives["size"].where(lives["size"] > 0, 1)
    terms = lives.assign(
        whole_age=np.floor(lives["age"]), amount=lives["amount"] / sizes, lump_sum=lives["lump_sum"] / sizes
    ).drop(columns=["size", "sex", "spouse_sex"])
    which = terms.groupby(list(terms), dropna=False, sort=False).ngroup().to_numpy()
    points = terms.iloc[np.unique(which, return_index=True)[1]].assign(
        number=np.arange(which.max() + 1),
        weight=np.bincount(which, lives["size"]),
        squared_weight=np.bincount(which, lives["size"] ** 2),
        cohort=lambda points: points.groupby(list(cohort_order)).ngroup(),
    )
    return points.to_records(index=False), which


def split_by(points: Any, field: str) -> list[np.recarray]:
    """The points for each value of a field, in rising order."""
    groups = pd.Series(points[field]).groupby(points[field]).indices
    return [points[groups[value]] for value in sorted(groups)]


class Terms:
    """What holds for the whole book: the discounting, and the times of payment within each year."""

    def __init__(self, interest: Interest, frequency: int, timing: str) -> None:
        self.times, _ = annuity_payments(1, frequency=frequency, timing=timing, indexation=0)
        self.frequency, self.discount = frequency, discounting(interest)

    def blocks(self, points: Any, years: int) -> Iterator[Any]:
        """The points, a few at a time."""
        step = max(1, _PAYMENTS_A_BLOCK // (years * self.frequency))
        return (points[start : start + step] for start in range(0, len(points), step))


class Schedule:
    """The members' own benefits for each unit of weight, given that none is alive after `span` years.

    Attributes
    ----------
    years
        The years in which anything is paid.
    times, year_part
        The time of each payment; and the same within its year, over (point, period).
    growth
        The indexation, over (point, year).
    contingent, contingent_value
        The payments that the member must be alive for, and their present values.
    certain, certain_value, certain_moment
        The guaranteed payments and the lump sum, which need the member alive only at the start, over (point,
        year): their sum, its present value, and the sum of each present value times its time.
    """

    def __init__(self, points: np.recarray, terms: Terms, span: int) -> None:
        frequency, start = terms.frequency, np.minimum(points.start, span)
        self.years = max(span, int((start + points.guarantee).max()) + 1)
        years = np.arange(self.years)
        # The tolerance keeps a start that falls on a period's bound in that period.
        first = np.floor(start * frequency + 1e-9).astype(int)
        guaranteed = first + np.ceil(points.guarantee * frequency - 1e-9).astype(int)
        self.year_part = np.maximum(start - first / frequency, 0)[:, None] + terms.times
        shared = self.year_part[:1] if (self.year_part == self.year_part[0]).all() else self.year_part
        self.times = years[:, None] + shared[:, None, :]
        self.growth = (1 + points.indexation[:, None]) ** years
        each, discount = self.growth * points.amount[:, None] / frequency, terms.discount(self.times)
        period = np.arange(self.years * frequency).reshape(self.years, frequency)
        self.contingent = each[..., None] * (period >= guaranteed[:, None, None])
        self.contingent_value = self.contingent * discount
        self.certain, self.certain_value, self.certain_moment = np.zeros((3, len(points), self.years))
        if (guaranteed > first).any():
            some = slice(first.min() // frequency, guaranteed.max() // frequency + 1)
            sure = each[:, some, None] * (period[some] >= first[:, None, None]) - self.contingent[:, some]
            ones, values = np.ones(frequency), sure * discount[:, some]
            self.certain[:, some], self.certain_value[:, some] = sure @ ones, values @ ones
            self.certain_moment[:, some] = (values * self.times[:, some]) @ ones
        at_start = np.arange(len(points)), first // frequency
        lump_sum = points.lump_sum * self.growth[at_start]
        self.certain[at_start] += lump_sum
        self.certain_value[at_start] += (lump_value := lump_sum * terms.discount(start))
        self.certain_moment[at_start] += lump_value * start


def spouse_amounts(points: np.recarray) -> np.ndarray:
    """Each point's whole yearly spouses' pension before indexation, allowing for the proportion married."""
    return points.weight * points.amount * points.spouse_fraction * points.married


def spouse_values(points: np.recarray, terms: Terms, years: int) -> np.ndarray:
    """The present value of each payment to a surviving spouse, for each unit of weight."""
    each = (points.amount * points.spouse_fraction)[:, None] * (1 + points.indexation[:, None]) ** np.arange(
        years
    )
    return each[..., None] * (terms.discount(np.arange(years)[:, None] + terms.times) / terms.frequency)


def birthday_weights(positions: np.ndarray, birthdays: int = BIRTHDAYS) -> np.ndarray:
    """The weights on birthdays 0, 1, ... (a new last axis) that interpolate linearly at the positions."""
    return np.maximum(1 - abs(positions[..., None] - np.arange(birthdays)), 0)


def by_year(alive: np.ndarray, years: int) -> np.ndarray:
    """Survival to each birthday as (..., year, birthday): to those on which each year's payments depend."""
    longer = np.zeros((*alive.shape[:-1], max(years + BIRTHDAYS, alive.shape[-1])))
    longer[..., : alive.shape[-1]] = alive
    return longer.take(np.arange(years)[:, None] + np.arange(BIRTHDAYS), axis=-1)
