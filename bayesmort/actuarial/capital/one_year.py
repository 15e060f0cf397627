"""The value of a book as it will be seen a year from now, by least-squares Monte Carlo.

With V a draw's value, D the effect of its first year's rates on who survives, and Y the data that it would
publish next, the value in a year is D + E[V - D | Y]. The expectation is a regression on summaries of Y.

References
----------
Richards, Currie and Ritchie (2014). A value-at-risk framework for longevity trend risk. British Actuarial
Journal 19, 116-139.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from bayesmort.actuarial.capital.book import Book, last_seen, link_of, year_of

_AGE_BANDS = 20  # mortality moves smoothly with age, so finer summaries would add only noise
_MAX_SUMMARIES = 40
_DRAWS_A_SUMMARY = 40  # keeps what the summaries explain by chance to 2.5% of the variance
_MIN_SIGNAL = 0.01  # the variance of the weakest summary, as a share of the strongest's
_KINKS = (0.1, 0.9)  # the quantiles of the main summary beyond which a year may be read as a passing shock
_SIMULATED_LIVES = 1_000


class OneYear(NamedTuple):
    """Departures from the best estimate, in each draw.

    `individual` has one for each scenario of individual deaths. `residual_variance` and `terms` describe the
    regression.
    """

    deaths: np.ndarray
    revision: np.ndarray
    individual: np.ndarray
    residual_variance: float
    terms: int

    def sd_error(self, systematic: np.ndarray, total: np.ndarray) -> float:
        """The regression's Monte Carlo error in the sd of `total`, which holds `systematic`."""
        noise = self.residual_variance / len(systematic)
        error = np.sqrt(4 * systematic.var() * noise + 2 * self.terms * noise**2)
        return float(error / (2 * np.sqrt(max(total.var(), error)))) if error else 0.0


def one_year(book: Book, value: np.ndarray, scenarios: int) -> OneYear:
    """The parts of next year's value, given the run-off value in each draw."""
    forecasts, deaths = book.forecasts, book.at_risk.first_year
    individual, died = _individual_deaths(book, scenarios)
    summaries = []
    for forecast in forecasts:
        rates, observed = _next_data(forecast)
        if (link := link_of(forecast)) is not None:
            # The scheme learns from its own members' deaths, so a year with few of them is a light year in
            # its data too. The scenarios are put in the order of the data's chance deaths.
            chance = ((observed - rates) * link["exposure"].values).sum(axis=(1, 2))
            if np.ptp(chance) and forecast is book.source:
                individual[np.argsort(chance)] = individual[np.argsort(died)]
            rates, observed = (each * (link["exposure"].values > 0) for each in (rates, observed))
        summaries.append(_summaries(rates, observed))
    if not any(each.size for each in summaries):
        return OneYear(deaths, np.zeros(len(value)), individual, 0.0, 0)
    later = value - value.mean() - deaths
    basis = _basis(np.hstack(summaries[::-1]), later)
    fitted, terms = basis @ (basis.T @ later), basis.shape[1]
    residual = float(((later - fitted) ** 2).sum() / max(len(value) - terms - 1, 1))
    revision = fitted * _shrinkage(fitted, deaths, terms * residual)
    return OneYear(deaths, revision, individual, residual, terms)


def _next_data(forecast: Any) -> tuple[np.ndarray, np.ndarray]:
    """The underlying and the observed rates of the first year without data, over (draw, population, age)."""
    year, labels = last_seen(forecast) + 1, list(forecast.rate_surface("fitted").coords["population"].values)
    rates, observed = (year_of(forecast, year, labels, noisy).values for noisy in (False, True))
    return rates.reshape(-1, *rates.shape[2:]), observed.reshape(-1, *rates.shape[2:])


def _summaries(rates: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The observed rates along the directions in which the underlying ones vary most against the noise.

    They are principal components, chosen without looking at the value, so their chance fit to it is known.
    """
    mean, variance = rates.mean(axis=0), observed.var(axis=0)
    # A cell with a few days of exposure may have no death in any draw.
    informative = (np.ptp(rates, axis=0) > 0) & (np.ptp(observed, axis=0) > 0)
    weights = np.divide(mean, variance, out=np.zeros(mean.shape), where=informative)
    bands = np.unique(np.linspace(0, rates.shape[2], _AGE_BANDS, endpoint=False).astype(int))
    signal, data = (
        np.add.reduceat((each - each.mean(axis=0)) * weights, bands, axis=2).reshape(len(rates), -1)
        for each in (rates, observed)
    )
    scale = np.where(data.any(axis=0), data.std(axis=0), 1)
    variances, directions = np.linalg.eigh(signal.T @ signal / np.outer(scale, scale))
    most = np.clip(len(rates) // _DRAWS_A_SUMMARY, 1, _MAX_SUMMARIES)
    kept = np.flatnonzero(variances > _MIN_SIGNAL * variances[-1])[::-1][:most]
    return data / scale @ directions[:, kept]


def _basis(summaries: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Orthonormal regressors: the summaries, and a kink in either tail of the first if BIC favours it."""
    basis, main = orth(summaries), summaries[:, 0]
    for knot in np.quantile(main, _KINKS) if len(main) >= 2 * _DRAWS_A_SUMMARY else ():
        hinge = np.maximum(main - knot, 0)
        wider = orth(np.column_stack([basis, (hinge - hinge.mean()) / main.std()]))
        before, after = (((target - each @ (each.T @ target)) ** 2).sum() for each in (basis, wider))
        if before > after * len(main) ** (1 / len(main)):
            basis = wider
    return basis


def _shrinkage(fitted: np.ndarray, deaths: np.ndarray, by_chance: float) -> float:
    """The factor on `fitted` that takes `by_chance` off the sum of squares of deaths + fitted.

    Least squares also fits noise, which would overstate the capital. This is the correction of adjusted R².
    """
    own, cross = fitted @ fitted, fitted @ deaths
    root = np.sqrt(max((own + cross) ** 2 - own * by_chance, 0))
    return float(np.clip((root - cross) / own, 0, 1)) if own else 0.0


def _individual_deaths(book: Book, scenarios: int) -> tuple[np.ndarray, np.ndarray]:
    """The change in value from who happens to die in the first year, and the members' excess deaths."""
    rng, chance = np.random.default_rng(book.seed), book.at_risk.chance.ravel()
    is_member = np.arange(len(chance)) < len(book.lives)
    effects = np.stack([-book.at_risk.release.ravel(), is_member])
    # The largest sums skew the total, so their deaths are simulated. The rest add up to a normal.
    largest, rest = np.split(np.argsort(-abs(effects[0]), kind="stable"), [_SIMULATED_LIVES])
    covariance = effects[:, rest] * chance[rest] * (1 - chance[rest]) @ effects[:, rest].T
    totals = rng.multivariate_normal([0, 0], covariance, scenarios, check_valid="ignore").T
    for life in largest[chance[largest] > 0]:
        totals += effects[:, [life]] * ((rng.random(scenarios) < chance[life]) - chance[life])
    return totals[0], totals[1]
