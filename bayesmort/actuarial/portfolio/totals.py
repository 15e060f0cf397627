"""The sums that a valuation builds up."""

import numpy as np

from bayesmort.actuarial.interest import spot_rates
from bayesmort.actuarial.portfolio.benefits import Terms
from bayesmort.actuarial.portfolio.members import MAX_GUARANTEE
from bayesmort.data.dataset import OLDEST_AGE

YEARS = OLDEST_AGE + 25 + MAX_GUARANTEE  # nothing is paid this long after the valuation, under any closure
BASIS_POINT = 1e-4


class Totals:
    """Expected values in each draw of mortality, and their means for each model point.

    Attributes
    ----------
    by_population, stressed, cash_flows
        The present value by the member's population; the same under the stress; and the payments over
        (year, draw).
    value, variance
        The present value and its variance from individual deaths, over (simulated, draw): first for the
        members whose deaths are not simulated, then for those whose deaths are.
    by_point
        For each unit of a point's weight: the mean present value, the same with each payment multiplied by
        its time, and the fall in value for a rise in interest of one basis point.
    by_year
        The first two of those for the whole book, by year.
    cut_short
        The largest chance of outliving a table, with that life's age and the table's last age.
    """

    def __init__(self, points: np.recarray, draws: int, terms: Terms, stress: float) -> None:
        self.by_population = {population: np.zeros(draws) for population in sorted(set(points.population))}
        self.stress, self.stressed, self.cash_flows = stress, np.zeros(draws), np.zeros((YEARS, draws))
        self.value, self.variance = np.zeros((2, 2, draws))
        self.by_point, self.by_year = np.zeros((3, len(points))), np.zeros((2, YEARS))
        self.cut_short = (0.0, 0, 0)
        self._fall = BASIS_POINT / (1 + spot_rates(terms.discount, np.arange(YEARS) + 0.5))

    def add_part(self, part: "Totals", numbers: np.ndarray) -> None:
        """Add the totals of the points with these numbers."""
        for population, values in part.by_population.items():
            self.by_population[population] += values
        self.stressed += part.stressed
        self.cash_flows += part.cash_flows
        self.value += part.value
        self.variance += part.variance
        self.by_point[:, numbers] += part.by_point
        self.by_year += part.by_year
        self.cut_short = max(self.cut_short, part.cut_short)

    def note_end(self, alive: np.ndarray, age: int) -> None:
        self.cut_short = max(self.cut_short, (alive[-2].max(), age, age + len(alive) - 3))

    def add_draws(self, population: str, values: np.ndarray) -> None:
        """Add present values over (simulated, draw)."""
        self.value += values
        self.by_population[population] += values.sum(axis=0)

    def add_means(self, points: np.recarray, values: np.ndarray, moments: np.ndarray) -> None:
        """Add mean present values over (point, year), and the same with each multiplied by its time."""
        years = values.shape[1]
        self.by_point[:, points.number] += (
            values.sum(axis=1),
            moments.sum(axis=1),
            moments @ self._fall[:years],
        )
        self.by_year[:, :years] += points.weight @ values, points.weight @ moments


def apart(points: np.recarray, weights: np.ndarray) -> np.ndarray:
    """Weights over (simulated, point), with 0 where a point belongs to the other row."""
    return weights * [~points.simulated, points.simulated]
