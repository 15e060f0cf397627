"""A scheme's deaths and exposures, beside the deaths that its reference expects."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from bayesmort.actuarial import RateSurface
from bayesmort.actuarial.dates import DAYS_A_YEAR
from bayesmort.data import check_data
from bayesmort.data.conversion import from_hazard
from bayesmort.data.dataset import DIMS, age_labels
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.experience.reference import log_rates
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.relative import KnownRates
from bayesmort.limits import check_limit
from bayesmort.readers.options import listing

# No real scheme is so many times lighter or heavier than its nation.
_MAX_RATIO = 4


def checked(experience: Any) -> xr.Dataset:
    """Deaths, exposures and their dispersion in every year of the study, with 0 where a cell is missing."""
    data = check_data(experience)
    if "deaths" not in data or "exposure" not in data:
        raise DataError(
            "The experience must hold 'deaths' and 'exposure', as from bayesmort.experience_data."
        )
    check_limit(
        "SCHEME_POPULATIONS",
        data.sizes["population"],
        "The number of populations",
        "Use fewer factors or bands",
    )
    dispersion = xr.DataArray(1.0)
    if "dispersion" in experience:
        # Under the name of a rate it is checked and sorted like the rest.
        dispersion = check_data(experience["dispersion"].rename("mx"))["mx"].where(lambda each: each > 0)
        dispersion = dispersion.fillna(dispersion.mean())
    weight = data.get("weight", xr.DataArray(1.0)).fillna(0)
    if lost := int(
        (
            data["exposure"].isnull() & (data["deaths"] * weight > 0)
            | data["deaths"].isnull() & (data["exposure"] * weight > 0)
        ).sum()
    ):
        warn(f"{lost:,} cells lack their deaths or their exposure, and are left out.", DataWarning)
    known = data["deaths"].notnull() & data["exposure"].notnull()
    deaths, exposure = ((data[name] * weight).where(known, 0) for name in ("deaths", "exposure"))
    # Whoever dies on the first day of a cell was exposed on that day.
    exposure = exposure.where(exposure > 0, deaths / DAYS_A_YEAR)
    counts = xr.Dataset(
        {"deaths": deaths, "exposure": exposure, "dispersion": xr.ones_like(deaths) * dispersion},
        attrs=data.attrs,
    )
    if not (years := data["year"].values[(exposure > 0).any(["population", "age"]).values]).size:
        raise DataError("The experience has no exposure.")
    return counts.reindex(year=np.arange(years[0], years[-1] + 1), fill_value=0)


def with_expected(
    data: xr.Dataset, reference: Forecast | KnownRates, matched: list[str], past: str
) -> tuple[xr.Dataset, np.ndarray]:
    """The data at the ages that the reference has, with `expected` deaths; and the errors of its log rates.

    The errors run over (draw, the distinct `matched` populations in sorted order, age, year).
    """
    labels, columns = np.unique(matched, return_inverse=True)
    drawn = log_rates(reference, data, labels.tolist(), past)
    centre, known = drawn.mean(0), age_labels(reference.rate_surface().coords)
    covered, exposed = np.isfinite(centre).all((0, 2)), (data["exposure"].values > 0).any((0, 2))
    reach = f"The reference has rates for ages {known[0]} to {known[-1]}"
    if not (kept := covered & exposed).any():
        raise DataError(f"{reach}, and none for the experience. Give both the same ages or age groups.")
    if (lacking := exposed & ~covered).any():
        ages = np.array(age_labels(data))[lacking]
        deaths, exposure = (
            data[name][:, lacking].sum() / (data[name].sum().item() or 1) for name in ("deaths", "exposure")
        )
        warn(
            f"{reach}, so the experience is left out at {len(ages)} other ages or age groups: "
            f"{listing(ages.tolist(), 4)}. They hold {deaths:.2%} of its deaths and {exposure:.2%} of its "
            "exposure.",
            DataWarning,
        )
    data = data.assign(expected=data["exposure"] * np.exp(centre[columns])).isel(age=kept)
    actual, expected = (
        (data[name] / data["dispersion"].where(data["expected"] > 0)).sum().item()
        for name in ("deaths", "expected")
    )
    if (
        scipy.stats.poisson.cdf(actual, expected / _MAX_RATIO) < 1e-3
        or scipy.stats.poisson.sf(actual - 1, expected * _MAX_RATIO) < 1e-3
    ):
        warn(
            f"The scheme has {actual / expected:.3g} times the deaths that the reference expects. Check that "
            "its records hold the deaths, and that deaths and exposures are in the same unit.",
            DataWarning,
        )
    return data, drawn[:, :, kept] - centre[:, kept]


def on_reference_ages(data: xr.Dataset, surface: RateSurface) -> tuple[xr.Dataset, np.ndarray]:
    """The experience on the reference's ages, past years and scale, and each series' latest exposure or 0."""
    starts, widths = surface.coords["age"].values, surface.coords["age_width"].values
    group = np.searchsorted(starts, data["age"].values, "right") - 1
    deaths, exposure = (
        (group == np.arange(len(starts))[:, None]) @ data[name].values for name in ("deaths", "exposure")
    )
    size = np.take_along_axis(
        exposure, exposure.shape[2] - 1 - np.argmax(exposure[..., ::-1] > 0, 2)[..., None], 2
    )[..., 0]
    deaths, exposure = (np.where(exposure > 0, each, np.nan) for each in (deaths, exposure))
    variables = {"deaths": deaths, "exposure": exposure}
    if surface.name == "qx":
        spans = np.where(np.isfinite(widths), widths, 1)
        variables, size = {"qx": from_hazard(deaths / exposure * spans[:, None])}, size / spans
    coords = {**data["population"].coords, "age": starts, "age_width": ("age", widths), "year": data["year"]}
    shown = xr.Dataset({name: (DIMS, values) for name, values in variables.items()}, coords)
    return shown.reindex(year=np.arange(surface.years[0], surface.last_observed_year + 1)), size
