"""The expected payments of a book's annuities, their variance, and simulated lifetimes."""

import numpy as np

from bayesmort.actuarial.interest import Interest, discount
from bayesmort.actuarial.life.survival import spread_over_years
from bayesmort.actuarial.payments import annuity_payments
from bayesmort.data.dataset import OLDEST_AGE

YEARS = OLDEST_AGE + 25  # nobody is alive this long after the valuation, under any closure


class Contract:
    """An annuity of 1 a year on the book's terms, for every whole deferral at once.

    Survival is linear within each year, so all the moments are dot products with `alive`: the
    (draw, year) probability of being alive at each anniversary of the valuation, ending in zeros.
    """

    def __init__(self, interest: Interest, frequency: int, timing: str, indexation: float) -> None:
        self.frequency = frequency
        self.times, amounts = annuity_payments(
            YEARS, frequency=frequency, timing=timing, indexation=indexation
        )
        values = amounts * discount(interest, self.times)
        self.accrued = np.append(0, np.cumsum(values))
        year = np.arange(len(amounts)) // frequency
        self.at_end = np.bincount(year, amounts * (self.times - year))
        self.at_start = np.bincount(year, amounts) - self.at_end
        self.means, self.squares = np.empty((2, YEARS + 1, OLDEST_AGE + 1))
        for deferral in range(OLDEST_AGE + 1):
            paid = np.where(year >= deferral, values, 0)
            self.means[:, deferral] = spread_over_years(self.times, paid, YEARS + 1)
            # Living to a payment raises the square of the total received by this much.
            rise = paid * (2 * np.cumsum(paid) - paid)
            self.squares[:, deferral] = spread_over_years(self.times, rise, YEARS + 1)

    def value(self, alive: np.ndarray, deferrals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The expected present value in each draw."""
        return alive @ (self.means[: alive.shape[1]] @ _by_deferral(deferrals, amounts))

    def variance(self, alive: np.ndarray, deferrals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The variance of the present value in each draw, from the chance of independent deaths."""
        weights = _by_deferral(deferrals, amounts**2)
        used, years = np.flatnonzero(weights), alive.shape[1]
        each = alive @ self.squares[:years, used] - (alive @ self.means[:years, used]) ** 2
        return np.maximum(each, 0) @ weights[used]

    def cash_flows(self, alive: np.ndarray, deferrals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The expected payments for each year, in each draw."""
        years = alive.shape[1] - 1
        in_payment = np.cumsum(np.bincount(deferrals, amounts, YEARS))[:years]
        return in_payment * (alive[:, :-1] * self.at_start[:years] + alive[:, 1:] * self.at_end[:years])

    def simulate(
        self, alive: np.ndarray, deferrals: np.ndarray, amounts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The present value in each draw, with one random lifetime for each life."""
        luck = 1 - rng.random((len(alive), len(amounts)))
        years = np.zeros(luck.shape, dtype=np.int16)
        for anniversary in alive.T[1:]:
            years += anniversary[:, None] >= luck
        before, after = (np.take_along_axis(alive, years + step, axis=1) for step in (0, 1))
        payments = np.searchsorted(self.times, years + (before - luck) / (before - after), side="right")
        return np.maximum(self.accrued[payments] - self.accrued[deferrals * self.frequency], 0) @ amounts


def _by_deferral(deferrals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    return np.bincount(deferrals, amounts, OLDEST_AGE + 1)
