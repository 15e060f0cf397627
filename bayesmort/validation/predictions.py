"""A predictive distribution for each test cell, in a form small enough to keep and to mix."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayesmort.data.dataset import observed_rates
from bayesmort.summaries import quantiles

PROBABILITIES = np.arange(1, 200) / 200


def from_draws(slabs: Iterator[np.ndarray], observed: xr.DataArray, rng: np.random.Generator) -> xr.Dataset:
    """Summarise each year's (draw, population, age) draws against the observed (population, age, year)."""
    years = []
    for at, slab in enumerate(slabs):
        ordered = np.moveaxis(slab, 0, -1).copy()
        ordered.sort()
        weights = np.full(ordered.shape[-1], 1 / ordered.shape[-1])
        crps, pit = _crps_and_pit(ordered, weights, observed.values[..., at], rng)
        years.append((ordered.mean(-1), crps, pit, quantiles(ordered, PROBABILITIES)))
    return _dataset(observed, *(np.stack(parts, axis=2) for parts in zip(*years, strict=True)))


def mixture(members: Sequence[xr.Dataset], weights: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """The prediction of a weighted mixture of predictions for the same cells.

    Where the mixture's distribution function equals a probability exactly, two atoms are both quantiles,
    and the rounding of the running sum chooses. Tied atoms are therefore always added heaviest first, which
    makes that sum the same on every processor and for every order of the members.
    """
    masses = np.outer(weights, _masses(members[0])).ravel()
    heaviest = np.argsort(-masses, kind="stable")
    atoms = np.concatenate([member["quantiles"].values for member in members], axis=-1)[..., heaviest]
    order = np.argsort(atoms, axis=-1, kind="stable")
    ordered, masses = np.take_along_axis(atoms, order, axis=-1), masses[heaviest][order]
    observed = members[0]["observed"]
    crps, pit = _crps_and_pit(ordered, masses, observed.values, rng)
    reached = masses.cumsum(-1).reshape(-1, atoms.shape[-1])
    places = np.array([np.searchsorted(row[:-1], PROBABILITIES) for row in reached])
    mixed = np.take_along_axis(ordered, places.reshape(*atoms.shape[:-1], -1), axis=-1)
    mean = sum(weight * member["mean"].values for weight, member in zip(weights, members, strict=True))
    return _dataset(observed, np.asarray(mean), crps, pit, mixed)


def on_log_scale(prediction: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The prediction of the log rates, from the kept quantiles.

    A zero has no logarithm, and to leave out the cells without deaths would favour high forecasts. Predicted
    and observed rates are therefore raised to that of half a death, which keeps the scores proper. Without
    exposures, half of the population's least positive rate stands in for that.
    """
    if "exposure" in data:
        floor = 0.5 / data["exposure"].where(data["exposure"] > 0)
    else:
        rates = observed_rates(data)
        floor = 0.5 * rates.where(rates > 0).min(["age", "year"]).broadcast_like(rates)
    observed = prediction["observed"]
    least = floor.sel({dim: observed[dim].values for dim in observed.dims}).transpose(*observed.dims).values
    atoms = np.log(np.maximum(prediction["quantiles"].values, least[..., None]))
    observed, masses = observed.copy(data=np.log(np.maximum(observed.values, least))), _masses(prediction)
    crps = _crps(atoms - observed.values[..., None], masses)
    return _dataset(observed, atoms @ masses, crps, prediction["pit"].values, atoms)


def quantile(prediction: xr.Dataset, probability: float) -> np.ndarray:
    """A kept quantile, or a straight line between the two nearest."""
    kept, table = prediction["probability"].values, prediction["quantiles"].values
    place = round(float(np.interp(probability, kept, np.arange(len(kept)))), 9)
    lower, upper = table[..., math.floor(place)], table[..., math.ceil(place)]
    return lower + (upper - lower) * (place % 1)


def _masses(prediction: xr.Dataset) -> np.ndarray:
    """The probability that each kept quantile stands for. The outermost include the tails beyond them."""
    kept = prediction["probability"].values
    return np.diff([0, *(kept[1:] + kept[:-1]) / 2, 1])


def _crps(errors: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The CRPS of sorted atoms less the observation, as twice the integral of the quantile loss."""
    return 2 * (masses * errors * ((errors > 0) - masses.cumsum(-1) + masses / 2)).sum(-1)


def _crps_and_pit(
    ordered: np.ndarray, masses: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    errors = ordered - observed[..., None]
    # Ties, as at zero deaths, are broken at random so that a calibrated PIT is uniform.
    pit = (masses * (errors < 0)).sum(-1) + rng.random(observed.shape) * (masses * (errors == 0)).sum(-1)
    return _crps(errors, masses), np.where(np.isnan(observed), np.nan, np.minimum(pit, 1))


def _dataset(
    observed: xr.DataArray, mean: np.ndarray, crps: np.ndarray, pit: np.ndarray, table: np.ndarray
) -> xr.Dataset:
    dims = observed.dims
    variables = {
        "mean": (dims, mean),
        "crps": (dims, crps),
        "pit": (dims, pit),
        "quantiles": ((*dims, "probability"), table),
    }
    return xr.Dataset({"observed": observed, **variables}, {"probability": PROBABILITIES})
