"""The one summary of draws: mean, quantiles, equal-tailed intervals, tail measures and their errors."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

# The slope of the quantile function is read this many normal standard deviations to each side of the level.
# At 99.5% of 1,000 draws that spans the top 20 draws, and a narrower span makes the stated error erratic.
_SLOPE_SPAN = 0.5


def robust_sd(values: np.ndarray) -> float:
    """The median absolute deviation, scaled to be the standard deviation of normal values."""
    return float(np.median(abs(values - np.median(values))) / ndtri(0.75))


def level_label(level: float) -> str:
    """A probability as it stands in a column's name, such as the 99.5 of var_99.5."""
    return f"{100 * level:g}"


def quantiles(ordered: np.ndarray, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
    """Quantiles, along a new last axis, of draws that are sorted along the last axis. NaN if any draw is."""
    below, above, share = _neighbours(ordered.shape[-1], probabilities)
    lower, upper = ordered[..., below], ordered[..., above]
    return np.where(np.isnan(ordered[..., -1:]), np.nan, lower + (upper - lower) * share)


def describe(
    draws: np.ndarray, levels: Iterable[float], select: Callable[..., np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """The mean, the median, and each level's lower and upper limit, of draws along the first axis.

    `select(rows, ranks)` may give the order statistics of each row, in place of a full sort.
    """
    wanted = {"median": 0.5}
    for level in levels:
        label = level_label(level)
        wanted |= {f"lower_{label}": (1 - level) / 2, f"upper_{label}": (1 + level) / 2}
    rows, probabilities = np.ascontiguousarray(np.moveaxis(draws, 0, -1)), list(wanted.values())
    mean = rows.mean(-1)
    if select is None or not np.isfinite(mean).all():
        values = quantiles(np.sort(rows), probabilities)
    else:
        below, above, share = _neighbours(len(draws), probabilities)
        ranks, places = np.unique([*below, *above], return_inverse=True)
        lower, upper = np.hsplit(select(rows.reshape(-1, len(draws)), ranks)[:, places], 2)
        values = (lower + (upper - lower) * share).reshape(*mean.shape, -1)
    return {"mean": mean, **dict(zip(wanted, np.moveaxis(values, -1, 0), strict=True))}


def _neighbours(count: int, probabilities: Sequence[float] | np.ndarray) -> tuple[np.ndarray, ...]:
    """The ranks on either side of each quantile, and its share of the way between them."""
    place = np.asarray(probabilities) * (count - 1)
    below = np.floor(place).astype(int)
    return below, np.minimum(below + 1, count - 1), place - below


def risk_measures(
    draws: np.ndarray, levels: Iterable[float], interval: float = 0.95, tail: str = "upper"
) -> dict[str, np.ndarray]:
    """The columns of `risk_summary`, for draws along the last axis."""
    count, sign = draws.shape[-1], 1 if tail == "upper" else -1
    mean, _, lower, upper = describe(np.moveaxis(draws, -1, 0), [interval]).values()
    columns = {"mean": mean, "sd": draws.std(axis=-1, ddof=min(1, count - 1)), "lower": lower, "upper": upper}
    losses, errors = sign * draws, {}
    for level in levels:
        label, (quantile, influence) = level_label(level), _smooth_quantile(losses, level)
        # The draw that straddles the level counts in part, so the tail has exactly the weight 1 - level.
        weights = np.clip(count * (1 - level) - np.arange(count)[::-1], 0, 1)
        columns[f"var_{label}"] = sign * quantile
        columns[f"es_{label}"] = sign * np.sort(losses) @ weights / weights.sum()
        errors[f"mcse_var_{label}"] = error_of_mean(influence)
        errors[f"mcse_es_{label}"] = error_of_mean(np.maximum(losses - quantile[..., None], 0) / (1 - level))
    return columns | errors


def excess_at_risk(draws: np.ndarray, level: float) -> tuple[float, float]:
    """The value at risk less the mean of one list of draws, and the Monte Carlo error of that difference."""
    deviations = draws - draws.mean() if np.ptp(draws) else np.zeros(len(draws))
    quantile, influence = _smooth_quantile(deviations, level)
    return float(quantile), float(error_of_mean(influence - deviations))


def error_of_mean(draws: np.ndarray) -> np.ndarray:
    """The standard error of the mean along the last axis, by batch means, since chains are autocorrelated."""
    count = draws.shape[-1]
    starts = np.linspace(0, count, int(np.ceil(np.sqrt(count))), endpoint=False).astype(int)
    sums = np.add.reduceat(draws - draws.mean(axis=-1, keepdims=True), starts, axis=-1)
    return np.sqrt((sums**2).sum(axis=-1) * len(starts) / max(len(starts) - 1, 1)) / count


def rounded(value: float, error: float) -> str:
    """A figure written down to the leading digit of its error, or in full if it has no error."""
    places = 0 if abs(value) >= 10_000 else 2
    if error > 0:
        places = -int(f"{error:.0e}".partition("e")[2])
    return f"{round(float(value), places):z,.{max(places, 0)}f}"


def with_error(value: float, error: float) -> str:
    """A figure and its Monte Carlo error, such as "23,400,000 ± 900,000"."""
    return rounded(value, error) + (f" ± {rounded(error, error)}" if error > 0 else "")


def _smooth_quantile(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The Bernstein polynomial quantile along the last axis, and each draw's influence on it.

    The sorted draws get Binomial(count - 1, level) weights, which are centred where the usual sample quantile
    interpolates. The estimate's error is that of the influences' mean.
    """
    count, z, order = draws.shape[-1], ndtri(level), np.argsort(draws, kind="stable")
    ordered, ranks = np.take_along_axis(draws, order, -1), np.arange(count)
    below, at, above = (bdtr(ranks, count - 1, ndtr(z + step)) for step in (-_SLOPE_SPAN, 0, _SLOPE_SPAN))
    gaps, span = np.diff(ordered), (below - above)[:-1]
    normal_gaps = np.diff(ndtri((ranks + 0.625) / (count + 0.25)))  # Blom's scores
    slope = gaps @ span / (normal_gaps @ span or 1) * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    passed = np.append(0, at[:-1])  # the weight below each rank
    return ordered[..., 0] + gaps @ (1 - at[:-1]), slope[..., None] * passed[np.argsort(order)]
