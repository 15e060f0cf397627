"""Spouses' pensions: reversionary annuities, each payment made with probability S_y(t) (1 - S_x(t)).

Every payment of every couple in every draw would be 10^11 terms for a large scheme. So each couple is valued
exactly on the mean survival curves, and each draw's departure from those is added a year and a pair of
cohorts at a time. That is exact without draws, and docs/members.md gives its measured error.
"""

import numpy as np

from bayesmort.actuarial.portfolio.benefits import (
    Schedule,
    Terms,
    birthday_weights,
    by_year,
    spouse_amounts,
    spouse_values,
)
from bayesmort.actuarial.portfolio.mortality import Rates, alive_at_birthdays
from bayesmort.actuarial.portfolio.totals import YEARS, Totals, apart


class _Lives:
    """The members or the spouses of some couples, grouped by whole age and year of birth.

    Attributes
    ----------
    group, part
        Each life's group, and the time since its last birthday.
    alive
        Each group's mean chance of reaching each birthday.
    centre, departures
        Each group's survival to the mean time of each year's payments, from its mean age: the mean over
        (year, group), and each draw's departure from it over (group, year, draw).
    """

    def __init__(self, couples: np.recarray, prefix: str, rates: Rates, terms: Terms) -> None:
        age, population = couples[f"{prefix}age"], couples[f"{prefix}population"][0]
        keys = np.column_stack([np.floor(age), couples[f"{prefix}born"]]).astype(int)
        self.keys, group = np.unique(keys, axis=0, return_inverse=True)
        self.group, self.part = group.ravel(), age % 1
        self.qx = [rates(population, born, whole_age) for whole_age, born in self.keys.tolist()]
        self.spans = np.array([len(qx) + 1 for qx in self.qx])
        weights = spouse_amounts(couples)
        self._offsets = np.bincount(self.group, weights * self.part) / np.bincount(self.group, weights)
        self._time, groups = terms.times.mean(), len(self.qx)
        self.alive, self.centre = np.zeros((groups, self.spans.max() + 1)), np.zeros((YEARS, groups))
        self.departures = np.zeros((groups, self.spans.max(), self.qx[0].shape[1]), dtype=np.float32)

    def follow(self, totals: Totals, stress: float) -> None:
        """Work out the survival under a fall in mortality."""
        for at, (qx, offset, span) in enumerate(zip(self.qx, self._offsets, self.spans, strict=True)):
            alive = alive_at_birthdays(qx, stress)
            if not stress:
                totals.note_end(alive, int(self.keys[at, 0]))
            alive *= 1 / (1 - offset * (1 - alive[1]))
            self.alive[at, : span + 1] = mean = alive.mean(axis=1)
            whole, part = divmod(float(offset + self._time), 1)
            centre, departures = mean[int(whole) :], (alive - mean[:, None])[int(whole) :].astype(np.float32)
            for yearly, by_birthday in ((self.centre[:, at], centre), (self.departures[at], departures)):
                yearly[: len(centre) - 1] = (1 - part) * by_birthday[:-1] + part * by_birthday[1:]

    def departures_in(self, year: int) -> np.ndarray:
        """One year's departures over (group, draw), without the oldest groups, in which nobody is left."""
        living = np.flatnonzero(self.spans > year).max(initial=-1) + 1
        return self.departures[:living, min(year, self.spans.max() - 1)]

    def survival(self, rows: np.ndarray, years: int, year_part: np.ndarray) -> np.ndarray:
        """Some lives' mean survival to the times `year_part` of each year, over (life, payment)."""
        alive, part = self.alive[self.group[rows]], self.part[rows, None]
        windows = by_year(alive / ((1 - part) * alive[:, :1] + part * alive[:, 1:2]), years)
        return (windows @ birthday_weights(part + year_part).mT).reshape(len(rows), -1)

    def survival_to(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Some lives' mean survival to one time each."""
        alive, part = self.alive[self.group[rows]], self.part[rows]
        then, now = (
            (birthday_weights(at, alive.shape[1]) * alive).sum(axis=1) for at in (part + times, part)
        )
        return then / now


def add_spouses(totals: Totals, couples: np.recarray, rates: Rates, terms: Terms) -> None:
    """Add couples whose members are of one population, and whose spouses are of one."""
    # Couples of like age stand together, so that a block of them needs no more years than each.
    couples = couples[np.argsort(np.minimum(couples.age, couples.spouse_age), kind="stable")].view(
        np.recarray
    )
    member, spouse = (_Lives(couples, prefix, rates, terms) for prefix in ("", "spouse_"))
    spans = np.maximum(member.spans[member.group], spouse.spans[spouse.group])
    years = int(spans.max())
    discount = terms.discount(np.arange(years)[:, None] + terms.times).mean(axis=1)

    for lives in (member, spouse):
        lives.follow(totals, totals.stress)
    totals.stressed += discount @ _departures(couples, slice(None), member, spouse)
    for rows in terms.blocks(np.arange(len(couples)), years):
        points, span = couples[rows], int(spans[rows].max())
        widowed = spouse.survival(rows, span, terms.times) * (1 - member.survival(rows, span, terms.times))
        values = np.vecdot(spouse_values(points, terms, span).reshape(len(rows), -1), widowed)
        totals.stressed += (points.weight * points.married) @ values

    for lives in (member, spouse):
        lives.follow(totals, 0)
    cash = np.stack(
        [_departures(couples, rows, member, spouse) for rows in (~couples.simulated, couples.simulated)]
    )
    covariances = np.zeros((years, len(member.qx), len(spouse.qx)))
    for year in range(years):
        dx, dy = (lives.departures_in(year) for lives in (member, spouse))
        covariances[year, : len(dx), : len(dy)] = dx @ dy.T / cash.shape[-1]
    totals.cash_flows[:years] += cash.sum(axis=0)
    totals.add_draws(couples.population[0], discount @ cash)
    for rows in terms.blocks(np.arange(len(couples)), years):
        shared = covariances[:, member.group[rows], spouse.group[rows]].T
        _add_on_mean_curves(
            totals, couples[rows], rows, member, spouse, int(spans[rows].max()), shared, terms
        )


def _departures(couples: np.recarray, rows: np.ndarray | slice, member: _Lives, spouse: _Lives) -> np.ndarray:
    """Some couples' payments in each draw less those on the mean curves, over (year, draw)."""
    years, draws = max(member.spans.max(), spouse.spans.max()), member.departures.shape[-1]
    cash, (members, group) = np.zeros((years, draws)), np.unique(member.group[rows], return_inverse=True)
    cells, shape = group * len(spouse.qx) + spouse.group[rows], (len(members), len(spouse.qx))
    amounts, growth = spouse_amounts(couples)[rows], 1 + couples.indexation[rows]
    for year in range(years if draws > 1 else 0):
        dx, dy = member.departures_in(year), spouse.departures_in(year)
        pairs = (
            np.bincount(cells, amounts, shape[0] * shape[1]).reshape(shape)[:, : len(dy)].astype(np.float32)
        )
        dx, y = dx[members[members < len(dx)]], spouse.centre[year, : len(dy)]
        # y (1 - x) less its value at the means is (1 - mean(x)) dy - mean(y) dx - dx dy.
        linear = ((1 - member.centre[year, members]) @ pairs, pairs[: len(dx)] @ y)
        cash[year] = linear[0].astype(np.float32) @ dy - linear[1].astype(np.float32) @ dx
        cash[year] -= np.einsum("gd,gd->d", pairs[: len(dx)] @ dy, dx)
        amounts = amounts * growth
    return cash


def _add_on_mean_curves(
    totals: Totals,
    points: np.recarray,
    rows: np.ndarray,
    member: _Lives,
    spouse: _Lives,
    span: int,
    covariances: np.ndarray,
    terms: Terms,
) -> None:
    """Add the means, and what the spouse's pension W adds to the variance beside the member's own X."""
    own = Schedule(points, terms, span)
    years, flat = own.years, (len(points), -1)
    paid = spouse_values(points, terms, years)
    x, y = member.survival(rows, years, terms.times), spouse.survival(rows, years, terms.times)
    if_dead = paid.reshape(flat) * (1 - x)
    values = (if_dead * y).reshape(paid.shape)
    mean, married, times = values.sum(axis=(1, 2)), points.married, np.arange(years)[:, None] + terms.times

    totals.add_draws(points.population[0], apart(points, points.weight * married) @ mean[:, None])
    undiscounted = np.tensordot(points.weight * married, values, 1) / terms.discount(times)
    totals.cash_flows[:years] += undiscounted.sum(axis=1, keepdims=True)
    values[:, :span] -= paid[:, :span] * covariances[:, :span, None]
    values *= married[:, None, None]
    totals.add_means(points, values @ np.ones(terms.frequency), np.einsum("nyp,yp->ny", values, times))

    # Two payments are both made if the member has died by the first and the spouse lives to the second.
    if_alive = paid.reshape(flat) * y
    square = np.vecdot(if_alive, 2 * np.cumsum(if_dead, axis=1) - if_dead)
    # Cov(X, 1[member alive at t]) sums S(max(t, s)) - S(t) S(s) over X's payments, which need life at s.
    pension = own.contingent_value.reshape(flat)
    expected = pension * member.survival(rows, years, own.year_part)
    lost = pension - expected
    earlier, later = np.cumsum(lost, axis=1) - lost, np.cumsum(expected[:, ::-1], axis=1)[:, ::-1]
    with_life = x * earlier + (1 - x) * later
    if (certain := own.certain_value.sum(axis=1, keepdims=True)).any():
        reached = member.survival_to(rows, points.start)[:, None]
        with_life += certain * (np.minimum(x, reached) - x * reached)
    variance = married * (square - married * mean**2 - 2 * np.vecdot(if_alive, with_life))
    totals.variance += apart(points, points.squared_weight) @ variance[:, None]
