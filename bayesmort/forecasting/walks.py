"""Continuing a random walk with drift, part of whose shocks last only one year."""

from dataclasses import dataclass

import numpy as np

# The variance of a one-year shock as a share of the variance of a step, which holds two of them.
_SHARES = np.arange(10) * 0.05
_SHARE_PRIOR = np.array([0.35, *(0.65 * np.arange(9, 0, -1) / 45)])


@dataclass(frozen=True)
class Split:
    """For each draw: the drift, the share of passing shocks, and the passing part of the last value."""

    drift: np.ndarray
    share: np.ndarray
    last_shock: np.ndarray


def split_shocks(
    index: np.ndarray, informed: np.ndarray, drift: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> Split:
    """Learn from each draw's own path how much of a step is undone the next year.

    With passing shocks the end points say less about the drift and the years between them more. Each
    draw's drift keeps its rank in that revised distribution.
    """
    years = np.flatnonzero(informed)
    gaps, steps = np.diff(years).astype(float), np.diff(index[:, years])
    undone = 2 * np.eye(len(gaps)) - np.eye(len(gaps), k=1) - np.eye(len(gaps), k=-1)
    covariances = (1 - 2 * _SHARES)[:, None, None] * np.diag(gaps) + _SHARES[:, None, None] * undone
    precisions = np.linalg.inv(covariances)
    weights = precisions @ gaps
    information = weights @ gaps
    means = steps @ weights.T / information
    squares = np.stack([((steps @ precision) * steps).sum(1) for precision in precisions], axis=1)
    misfit = (squares - means**2 * information) / sigma[:, None] ** 2
    score = np.log(_SHARE_PRIOR) - (np.linalg.slogdet(covariances)[1] + np.log(information) + misfit) / 2
    chosen = np.argmax(score + rng.gumbel(size=score.shape), axis=1)
    share = _SHARES[chosen]
    revised = means[np.arange(len(chosen)), chosen] + (drift - means[:, 0]) * np.sqrt(
        information[0] / information[chosen]
    )
    last_row = precisions[chosen, -1]
    expected = share * (last_row * (steps - revised[:, None] * gaps)).sum(1)
    spread = sigma * np.sqrt(np.maximum(share - share**2 * last_row[:, -1], 0))
    return Split(revised, share, expected + spread * rng.standard_normal(len(share)))


def continue_walk(
    last: np.ndarray, split: Split, sigma: np.ndarray, lasting: np.ndarray, passing: np.ndarray
) -> np.ndarray:
    """Paths over (draw, year), from standardised lasting and passing shocks of that shape."""
    steps = split.drift[:, None] + (sigma * np.sqrt(1 - 2 * split.share))[:, None] * lasting
    return (
        (last - split.last_shock)[:, None]
        + steps.cumsum(1)
        + (sigma * np.sqrt(split.share))[:, None] * passing
    )


def continue_autoregression(
    last: np.ndarray, rho: np.ndarray, sigma: np.ndarray, shocks: np.ndarray
) -> np.ndarray:
    paths = np.empty(shocks.shape)
    for step in range(shocks.shape[1]):
        paths[:, step] = last = rho * last + sigma * shocks[:, step]
    return paths


def long_run_mean(index: np.ndarray, rho: np.ndarray, sigma: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The level to which a stationary AR(1) reverts, given its path."""
    weight = (index.shape[1] - 2) * (1 - rho) + 2
    mean = ((1 - rho) * index[:, 1:-1].sum(1) + index[:, 0] + index[:, -1]) / weight
    return mean + noise * sigma / np.sqrt((1 - rho) * weight)
