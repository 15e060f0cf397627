"""The members' own pensions, guarantees and lump sums, valued exactly in every draw.

Survival is linear between birthdays, so the mean and the mean square of a present value are weighted sums of
the chances of reaching each birthday, divided by the chance of having reached the exact age.
"""

import numpy as np

from bayesmort.actuarial.portfolio.benefits import BIRTHDAYS, Schedule, Terms, birthday_weights, by_year
from bayesmort.actuarial.portfolio.mortality import alive_at_birthdays
from bayesmort.actuarial.portfolio.totals import Totals, apart

_ROUNDING = 1e-13


def add_pensions(totals: Totals, cohort: np.recarray, qx: np.ndarray, terms: Terms) -> None:
    """Add the points of one cohort, whose (age, draw) probabilities start at their whole age."""
    alive, lighter, span = alive_at_birthdays(qx), alive_at_birthdays(qx, totals.stress), len(qx) + 1
    totals.note_end(alive, int(cohort.whole_age[0]))
    for points in terms.blocks(cohort, span):
        pay, part = Schedule(points, terms, span), points.age - points.whole_age
        between = birthday_weights(part[:, None] + pay.year_part)
        at_start = birthday_weights(part + points.start, len(alive))
        certain = pay.certain_value.sum(axis=1, keepdims=True)
        paid = pay.contingent_value
        # Living to a payment raises the square of the total received by this much.
        received = np.cumsum(paid.reshape(len(points), -1), axis=1) + certain
        rise = paid * (2 * received.reshape(paid.shape) - paid)
        yearly = paid @ between
        weights = _by_birthday(yearly, span) + certain * at_start
        squares = _by_birthday(rise @ between, span) + certain**2 * at_start

        rows, columns = _conditioning(part, qx[0])
        values = weights @ alive * (rows @ columns)
        totals.add_draws(points.population[0], apart(points, points.weight) @ values)
        sizes = apart(points, points.squared_weight)
        totals.variance += _summed(sizes, squares, alive, rows, columns) - sizes @ values**2
        totals.stressed += _summed(points.weight, weights, lighter, *_conditioning(part, 1 - lighter[1]))

        cash, weighted = pay.contingent @ between, points.weight[:, None] * rows
        for birthday in np.flatnonzero(cash.any(axis=(0, 1))):
            years = len(reach := alive[birthday:span])
            totals.cash_flows[:years] += cash[:, :years, birthday].T @ weighted @ columns * reach
        if (sure := certain[:, 0] > 0).any():
            paying = np.flatnonzero(pay.certain.any(axis=0))
            starting = at_start[sure] @ alive * (weighted[sure] @ columns)
            totals.cash_flows[paying] += pay.certain[sure][:, paying].T @ starting

        mean = rows @ (columns @ alive.T) / alive.shape[1]
        reached, windows = (mean * at_start).sum(axis=1, keepdims=True), by_year(mean, pay.years)
        totals.add_means(
            points,
            np.einsum("nyb,nyb->ny", yearly, windows) + reached * pay.certain_value,
            np.einsum("nyb,nyb->ny", (paid * pay.times) @ between, windows) + reached * pay.certain_moment,
        )


def _conditioning(part: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices whose product is 1 / (1 - part q), over (point, draw), with few terms between them.

    The draws of q lie close together, so the geometric series about their middle is soon exact.
    """
    middle = (q.max() + q.min()) / 2
    first = 1 / (1 - part * middle)
    ratio = (part * first).max() * (q.max() - middle)
    terms = np.log(_ROUNDING) / np.log(max(ratio, _ROUNDING))
    if not 0 < terms < len(part):
        return np.eye(len(part)), 1 / (1 - part[:, None] * q)
    powers = np.arange(int(np.ceil(terms)))
    return first[:, None] * (part * first)[:, None] ** powers, np.vander(q - middle, len(powers), True).T


def _summed(
    sizes: np.ndarray, weights: np.ndarray, alive: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The sum over points of sizes × (weights @ alive) × (rows @ columns), in each draw."""
    return ((sizes[..., None, :] * rows.T) @ weights @ alive * columns).sum(axis=-2)


def _by_birthday(yearly: np.ndarray, last: int) -> np.ndarray:
    """Weights over (point, year, birthday from that year's first) as weights over (point, birthday)."""
    count, years, _ = yearly.shape
    weights = np.zeros((count, years + BIRTHDAYS - 1))
    for birthday in range(BIRTHDAYS):
        weights[:, birthday : birthday + years] += yearly[..., birthday]
    return weights[:, : last + 1]
