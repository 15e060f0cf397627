"""ARIMA dynamics for a period index.

statsmodels fits the model to the posterior mean of the index. Each posterior draw is then continued from
its own path, under its own draw of the coefficients, the drift and the innovation variance.
"""

import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from bayesmort.errors import DataError, ForecastWarning, warn

_COEFFICIENT_DRAWS = 50


def arima_paths(
    index: np.ndarray,
    informed: np.ndarray,
    rule: str | tuple[int, ...],
    reverting: bool,
    label: str,
    shocks: np.ndarray,
    uncertain: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, tuple[int, ...]]:
    """The future of (draw, year) paths from their last informed year, and the order that was used."""
    years = np.flatnonzero(informed)
    known = np.asarray(index[:, years[0] : years[-1] + 1], dtype=float)
    order, fit = _fit_arima(
        known.mean(0), None if rule == "auto" else tuple(map(int, rule)), reverting, label
    )
    return _continue_arima(known, order, fit, shocks, uncertain, rng), order


def _fit_arima(
    series: np.ndarray, order: tuple[int, ...] | None, reverting: bool, label: str
) -> tuple[tuple[int, ...], Any]:
    """The order, chosen by KPSS and AICc if None, and the ARMA fit to the differenced series."""
    orders: list[tuple[int, ...]]
    if order is None:
        d = 0 if reverting else 1 if _stationary(np.diff(series)) else 2
        orders = [
            (p, d, q)
            for p, q in product(range(3), repeat=2)
            if p + q == 0 or 3 * (p + q) + d + 4 <= len(series)
        ]
    else:
        orders = [order]
    if len(series) < (needed := sum(orders[0]) + 3):
        raise DataError(
            f"ARIMA{orders[0]} for {label} needs {needed} years; got {len(series)}. Choose a lower order."
        )
    fits = {candidate: _fit(series, candidate) for candidate in orders}
    usable = [
        candidate for candidate, fit in fits.items() if fit.mle_retvals["converged"] and _is_regular(fit)
    ]
    chosen = min(usable or orders[:1], key=lambda candidate: fits[candidate].aicc)
    if not fits[chosen].mle_retvals["converged"] and chosen[0] + chosen[2]:
        warn(f"The fit of ARIMA{chosen} to {label} did not converge. Choose a lower order.", ForecastWarning)
    return chosen, fits[chosen]


def _continue_arima(
    index: np.ndarray,
    order: tuple[int, ...],
    fit: Any,
    shocks: np.ndarray,
    uncertain: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Paths over (draw, year), from standardised shocks of that shape."""
    from statsmodels.tsa.arima_process import arma_acovf

    p, d, _ = order
    history = np.diff(index, d)
    past, future = history.shape[1], shocks.shape[1]
    paths = np.empty(shocks.shape)
    coefficients = _coefficient_draws(fit, p, d, rng) if uncertain else [_coefficients(fit)]
    for turn, drawn in enumerate(coefficients):
        rows = slice(turn, None, len(coefficients))
        covariance = linalg.toeplitz(arma_acovf(np.r_[1, -drawn[:p]], np.r_[1, drawn[p:]], past + future))
        lower = np.linalg.cholesky(covariance + 1e-10 * covariance[0, 0] * np.eye(past + future))
        white = linalg.solve_triangular(lower[:past, :past], history[rows].T, lower=True).T
        constant = linalg.solve_triangular(lower[:past, :past], np.ones(past), lower=True)
        mean = white @ constant / (constant @ constant) if d < 2 else np.zeros(len(white))
        degrees = past - (d < 2)
        squares = ((white - mean[:, None] * constant) ** 2).sum(1)
        sigma = np.sqrt(squares / (rng.chisquare(degrees, len(white)) if uncertain else degrees - len(drawn)))
        if uncertain and d < 2:
            mean = mean + sigma * rng.standard_normal(len(white)) / np.sqrt(constant @ constant)
        innovations = np.hstack([white - mean[:, None] * constant, sigma[:, None] * shocks[rows]])
        paths[rows] = mean[:, None] + innovations @ lower[past:].T
    for level in reversed(range(d)):
        paths = np.diff(index, level)[:, -1:] + paths.cumsum(1)
    return paths


def _fit(series: np.ndarray, order: tuple[int, ...]) -> Any:
    from statsmodels.tsa.arima.model import ARIMA

    p, d, q = order
    differenced = np.diff(series, d)
    scaled = differenced / (differenced.std() or 1)
    with warnings.catch_warnings():
        # These concern starting values and convergence. The caller checks convergence itself.
        warnings.simplefilter("ignore")
        model = ARIMA(scaled, order=(p, 0, q), trend="c" if d < 2 else "n")
        return model.fit(method_kwargs={"maxiter": 200}, cov_type="oim")


def _stationary(series: np.ndarray) -> bool:
    from statsmodels.tsa.stattools import kpss

    if len(series) < 10 or not series.std():
        return True
    with warnings.catch_warnings():
        # The only warning is that the p-value lies outside the table, and we use the statistic.
        warnings.simplefilter("ignore")
        statistic, _, _, critical = kpss(series, nlags=int(3 * np.sqrt(len(series)) / 13))
    # A second difference makes long forecasts explode, so it takes strong evidence.
    return bool(statistic < critical["1%"])


def _is_regular(fit: Any) -> bool:
    return bool((abs(np.r_[fit.arroots, fit.maroots]) > 1.01).all())


def _coefficient_draws(fit: Any, p: int, d: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws from the estimates' normal distribution, kept where stationary and invertible."""
    estimate = _coefficients(fit)
    if not estimate.size:
        return [estimate]
    at = slice(int(d < 2), -1)
    values, vectors = np.linalg.eigh(np.nan_to_num(np.asarray(fit.cov_params())[at, at], nan=1.0))
    # Near a unit root the information is singular, and no coefficient is less sure than its whole range.
    spread = vectors * np.sqrt(np.clip(abs(values), 0, 0.25))
    kept = []
    for drawn in estimate + rng.standard_normal((40 * _COEFFICIENT_DRAWS, len(estimate))) @ spread.T:
        roots = np.r_[np.roots(np.r_[1, -drawn[:p]]), np.roots(np.r_[1, drawn[p:]])]
        if (abs(roots) < 0.999).all():
            kept.append(drawn)
        if len(kept) == _COEFFICIENT_DRAWS:
            break
    return kept or [estimate]


def _coefficients(fit: Any) -> np.ndarray:
    return np.array(
        [value for name, value in zip(fit.param_names, fit.params, strict=True) if name[:3] in ("ar.", "ma.")]
    )
