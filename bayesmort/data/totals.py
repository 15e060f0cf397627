"""Spotting a population that is the total of the others."""

import numpy as np
import xarray as xr

from bayesmort.data.dataset import observed_rates

_NAMES = {"total", "all", "total nacional", "national", "insgesamt", "gesamt", "ensemble", "both"}
_MOST_POPULATIONS = 60


def apparent_totals(data: xr.Dataset) -> list[str]:
    """The populations that seem to repeat the others: all others, or those of the same sex."""
    everyone = np.arange(data.sizes["population"])
    groups = [everyone]
    if "sex" in data.coords and len(sexes := set(data["sex"].values)) > 1:
        groups += [everyone[data["sex"].values == sex] for sex in sorted(sexes)]
    found = []
    for group in (data.isel(population=members) for members in groups if len(members) > 2):
        names = group["country" if "country" in group.coords else "population"].values
        named = [at for at, name in enumerate(names) if name.lower() in _NAMES] if len(set(names)) > 2 else []
        matched = (
            _sums(group["exposure"].values)
            if "exposure" in group
            else _averages(observed_rates(group).values)
        )
        found += [group["population"].values[at] for at in [*matched, *named]]
    return list(dict.fromkeys(found))


def _sums(exposure: np.ndarray) -> list[int]:
    """The largest population, if cell by cell it is within 2% of the sum of the others."""
    cells = exposure.reshape(len(exposure), -1)
    largest = int(np.nansum(cells, axis=1).argmax())
    cells = cells[:, (cells[largest] > 0) & (np.isfinite(cells).sum(axis=0) > 2)]
    others = np.nansum(cells, axis=0) - cells[largest]
    return [largest] if cells.size and np.median(abs(others / cells[largest] - 1)) < 0.02 else []


def _averages(rates: np.ndarray) -> list[int]:
    """A population whose sampling noise, alone of all, is a positive mix of the others' noise."""
    from scipy.optimize import nnls

    # Differences over both age and year remove levels and trends, which all populations share.
    level = np.nan_to_num(rates).mean(axis=(0, 2), keepdims=True)
    noise = np.diff(np.diff(rates / np.where(level > 0, level, 1), axis=1), axis=2)
    noise = noise.reshape(len(rates), noise[0].size)
    noise = noise[:, np.isfinite(noise).all(axis=0)][:, :5000]
    sizes = np.linalg.norm(noise, axis=1)
    if len(rates) > _MOST_POPULATIONS or noise.shape[1] < 10 * len(rates) or not (sizes > 1e-9).all():
        return []
    unexplained = [
        nnls(np.delete(noise, at, axis=0).T, noise[at], maxiter=10_000)[1] / sizes[at]
        for at in range(len(rates))
    ]
    best, second = np.sort(unexplained)[:2]
    return [int(np.argmin(unexplained))] if best < second / 2 and second > 0.25 else []
