"""The one summary of draws: mean, quantiles, equal-tailed intervals and tail measures."""

from collections.abc import Iterable, Sequence

import numpy as np


def level_label(level: float) -> str:
    """A probability as it stands in a column's name, such as the 99.5 of var_99.5."""
    return f"{100 * level:g}"


def quantiles(ordered: np.ndarray, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
    """Quantiles, along a new last axis, of draws that are sorted along the last axis. NaN if any draw is."""
    place = np.asarray(probabilities) * (ordered.shape[-1] - 1)
    below = np.floor(place).astype(int)
    lower, upper = ordered[..., below], ordered[..., np.minimum(below + 1, ordered.shape[-1] - 1)]
    return np.where(np.isnan(ordered[..., -1:]), np.nan, lower + (upper - lower) * (place - below))


def describe(draws: np.ndarray, levels: Iterable[float]) -> dict[str, np.ndarray]:
    """The mean, the median, and each level's lower and upper limit, of draws along the first axis."""
    ordered = np.moveaxis(draws, 0, -1).copy()
    ordered.sort()
    wanted = {"median": 0.5}
    for level in levels:
        label = level_label(level)
        wanted |= {f"lower_{label}": (1 - level) / 2, f"upper_{label}": (1 + level) / 2}
    values = np.moveaxis(quantiles(ordered, list(wanted.values())), -1, 0)
    return {"mean": ordered.mean(-1), **dict(zip(wanted, values, strict=True))}


def risk_measures(
    draws: np.ndarray, levels: Iterable[float], interval: float = 0.95, tail: str = "upper"
) -> dict[str, np.ndarray]:
    """The columns of `risk_summary`, for draws along the last axis."""
    count, sign = draws.shape[-1], 1 if tail == "upper" else -1
    mean, _, lower, upper = describe(np.moveaxis(draws, -1, 0), [interval]).values()
    columns = {"mean": mean, "sd": draws.std(axis=-1, ddof=min(1, count - 1)), "lower": lower, "upper": upper}
    losses = np.sort(sign * draws)
    for level in levels:
        # The draw that straddles the level counts in part, so the tail has exactly the weight 1 - level.
        weights = np.clip(count * (1 - level) - np.arange(count)[::-1], 0, 1)
        columns[f"var_{level_label(level)}"] = sign * quantiles(losses, [level])[..., 0]
        columns[f"es_{level_label(level)}"] = sign * losses @ weights / weights.sum()
    return columns
