"""Signs that well-formed data are not what they seem: no human mortality, or a total among its parts."""

import numpy as np
import xarray as xr

from bayesmort.data.dataset import observed_rates, rate_name, wanted_cells
from bayesmort.errors import DataError, Message, Option

_NAMES = {"total", "all", "total nacional", "national", "insgesamt", "gesamt", "ensemble", "both"}
_MAX_POPULATIONS = 60
# With fewer deaths than this, a huge crude rate can be chance.
_MIN_DEATHS = 20
# Yearly death rates by age: well below those projected for annuitants, and well above the 18th century's.
_AGES = (0, 1, 10, 30, 50, 65, 80, 100)
_LOWEST = (2e-4, 1e-5, 5e-6, 2e-5, 1e-4, 5e-4, 3e-3, 0.05)
_HIGHEST = (0.6, 0.25, 0.1, 0.1, 0.15, 0.25, 0.6, 2)
# Between these ages the log rate rises by about 0.1 a year. The bounds leave room for disabled lives.
_RISING_AGES, _SLOPES = (35, 95), (0.005, 0.25)
_MIN_SPAN, _MIN_STEPS = 10, 6  # years of age; falls in a row, which chance gives once in 64 times at most
# The usual units of rates. A rare one must fit better than the others, by this much in the log.
_SCALES = {1: 0, 100: 1, 1000: 0, 10_000: 1, 100_000: 0}


def check_scale(data: xr.Dataset, scale: float = 1) -> list[Message]:
    """Refuse rates that no human population has, and describe any that hardly one has.

    `scale` is as for `scale_remedy`.
    """
    typical, age = _typical_rates(data), data["age"].values
    if (impossible := typical > (np.where(age <= 90, 1, 15) if rate_name(data) == "mx" else 1)).any():
        raise DataError(
            f"{_first_rate(data, typical, impossible)}, which is impossible. ", scale_remedy(data, scale)
        )
    typical = _yearly(data, typical)
    high = (typical > 0.1) & (age >= 5) & (age + data["age_width"].values <= 50)
    old = (typical > 0) & (age >= 75)
    low = old & (typical < 0.001)
    return [
        Message(
            f"{_first_rate(data, typical, cells)}, which is implausibly {how}. ", scale_remedy(data, scale)
        )
        for how, cells, enough in (("high", high, 0), ("low", low, old.sum() / 2))
        if cells.sum() > enough
    ]


def implausibility(data: xr.Dataset) -> str:
    """Why the data's level or age slope is far outside any real population's; or "" if neither is."""
    typical, ages = _yearly(data, _typical_rates(data)), _middle_ages(data)
    typical = np.where((typical > 0) & np.isfinite(ages), typical, np.nan)
    lowest, highest = np.exp(_log_bounds(ages))
    for how, outside in (("high", typical > highest), ("low", typical < lowest)):
        outside &= (outside.sum(axis=1) > np.isfinite(typical).sum(axis=1) / 2)[:, None]
        if outside.any():
            return f"{_first_rate(data, typical, outside)}, which is too {how} for human mortality."
    rising = (ages >= _RISING_AGES[0]) & (ages <= _RISING_AGES[1])
    steps = np.diff(_rates(data)[:, rising], axis=1)
    for label, curve, step in zip(data["population"].values, typical, steps, strict=True):
        known = rising & np.isfinite(curve)
        if known.sum() < 3:
            continue
        slope, step = np.polyfit(ages[known], np.log(curve[known]), 1)[0], step[np.isfinite(step)]
        # Over a few ages the slope is mostly noise, unless the rate falls at every step of every year.
        telling = np.ptp(ages[known]) >= _MIN_SPAN or (step.size >= _MIN_STEPS and (step < 0).all())
        if telling and not _SLOPES[0] <= slope <= _SLOPES[1]:
            return (
                f"The death rate of population {label!r} changes by {np.expm1(slope):+.0%} with each year of "
                "adult age, where human mortality rises by about 10%."
            )
    return ""


def likely_scale(ages: np.ndarray, rates: np.ndarray) -> int:
    """The number of people that yearly rates seem to refer to; 0 if no usual number makes them human."""
    known = (rates > 0) & (ages <= _AGES[-1])
    if not known.any():
        return 0
    known &= ages >= np.quantile(ages[known], 2 / 3)  # populations differ least at the oldest ages
    lowest, highest = _log_bounds(ages[known])
    excess = np.median(np.log(rates[known]) - (lowest + highest) / 2)
    # At young ages alone, real populations differ by more than the factor of 10 that tells a rare unit.
    scales = [scale for scale, rare in _SCALES.items() if not rare or ages[known].max() > 50]
    best = min(scales, key=lambda scale: abs(excess - np.log(scale)) + _SCALES[scale])
    return best if abs(excess - np.log(best)) <= np.median(highest - lowest) / 2 else 0


def scale_remedy(data: xr.Dataset, scale: float = 1) -> Message:
    """What to do about implausible data that were read with `scale`, which is 0 if it cannot be changed."""
    if "deaths" in data and "exposure" in data:
        return Message("Check that deaths and exposure are not swapped, and that neither is in thousands.")
    name = rate_name(data)
    written = _typical_rates(data) * scale / (data["age_width"].values if name == "qx" else 1)
    better = likely_scale(np.tile(_middle_ages(data), len(written)), written.ravel())
    if better in (0, scale) or implausibility(data.assign({name: data[name] * scale / better})):
        return Message("Check what the figures are, and their unit.")
    return Message(f"They seem to be per {better:,}: read them with ", Option("scale", better), ".")


def _log_bounds(ages: np.ndarray) -> np.ndarray:
    return np.array([np.interp(ages, _AGES, np.log(bound)) for bound in (_LOWEST, _HIGHEST)])


def _middle_ages(data: xr.Dataset) -> np.ndarray:
    """The middle of each age group. That of an open one is five years in from age 80 on, else unknown."""
    ages, widths = data["age"].values, data["age_width"].values
    return np.where(np.isfinite(widths), ages + (widths - 1) / 2, np.where(ages >= 80, ages + 5, np.nan))


def _yearly(data: xr.Dataset, typical: np.ndarray) -> np.ndarray:
    """Probabilities over an age group as probabilities over one year; 0 for an open group."""
    if rate_name(data) != "qx":
        return typical
    return np.where(typical > 1, typical, 1 - (1 - np.minimum(typical, 1)) ** (1 / data["age_width"].values))


def _rates(data: xr.Dataset) -> np.ndarray:
    """The rates of the cells that a fit would use, over (population, age, year)."""
    return np.where(wanted_cells(data), observed_rates(data).values, np.nan)


def _typical_rates(data: xr.Dataset) -> np.ndarray:
    """One rate for each population and age, which a freak year does not move much."""
    rates = _rates(data)
    seen = ~np.isnan(rates)
    if "deaths" in data and "exposure" in data:
        deaths, exposure = (data[name].values.sum(axis=2, where=seen) for name in ("deaths", "exposure"))
        return deaths / np.where(deaths >= _MIN_DEATHS, exposure, np.nan)
    return np.nanmedian(np.where(seen.any(axis=2, keepdims=True), rates, 0), axis=2)


def _first_rate(data: xr.Dataset, typical: np.ndarray, flagged: np.ndarray) -> str:
    population, age = np.argwhere(flagged)[0]
    return (
        f"The death rate of population {str(data['population'].values[population])!r} at age "
        f"{data['age'].values[age]} is typically {typical[population, age]:.4g} per person a year"
    )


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
    if len(rates) > _MAX_POPULATIONS or noise.shape[1] < 10 * len(rates) or not (sizes > 1e-9).all():
        return []
    unexplained = [
        nnls(np.delete(noise, at, axis=0).T, noise[at], maxiter=10_000)[1] / sizes[at]
        for at in range(len(rates))
    ]
    best, second = np.sort(unexplained)[:2]
    return [int(np.argmin(unexplained))] if best < second / 2 and second > 0.25 else []
