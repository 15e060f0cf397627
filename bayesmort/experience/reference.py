"""The reference's mortality in each of a scheme's cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.actuarial import RateSurface
from bayesmort.actuarial.life.age_groups import SingleAges
from bayesmort.actuarial.portfolio.populations import split_label
from bayesmort.data.conversion import to_central_rate, to_hazard
from bayesmort.data.dataset import DIMS
from bayesmort.errors import DataError, Option, OptionError, check_choice
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.relative import KnownRates, loaded_observations
from bayesmort.limits import check_limit
from bayesmort.readers.options import listing
from bayesmort.tables import Table

# An observed rate that rests on this many deaths has the same weight as the fitted rate.
_CREDIBLE_DEATHS = 10.0
# A table is read far enough to follow the scheme's youngest cohort, and any child of a member, to its end.
_TABLE_YEARS = 120


def as_reference(reference: Any, years: np.ndarray) -> Forecast | KnownRates:
    """A forecast as it is, or the rates of one table or of a table for each sex or population."""
    if isinstance(reference, Forecast):
        return reference
    tables = {reference.name: reference} if isinstance(reference, Table) else reference
    if (
        not isinstance(tables, Mapping)
        or not tables
        or not all(isinstance(each, Table) for each in tables.values())
    ):
        raise TypeError(
            "The reference must be a Forecast, as from fit.forecast(50), a table, or a dict of tables; "
            f"got {type(reference).__name__}."
        )
    span = np.arange(years[0], years[-1] + _TABLE_YEARS + 1)
    grids = []
    for label, table in tables.items():
        qx = np.stack([table.qx(period=year).values for year in span.tolist()], axis=-1)
        if not (known := np.isfinite(qx).any(0))[: len(years) + 1].all():
            raise DataError(f"{table.name} has no rates for {span[known.argmin()]}. Choose another table.")
        qx = qx[:, : len(span) if known.all() else known.argmin()]
        # Certain death has no finite force. The closure of the life tables stands in for it.
        usable, ages = ((qx > 0) & (qx < 1)).all(1), np.array(table.ages)
        mx = to_central_rate(qx[usable].T, ages[usable], "constant-force").T
        grid = xr.DataArray(mx, {"age": ages[usable], "year": span[: qx.shape[1]]})
        grids.append(
            grid.assign_coords(
                population=str(label), sex=split_label(str(label))[1] or table.labels.get("sex", "total")
            )
        )
    rates = xr.concat(grids, "population", coords=["sex"], join="inner", compat="equals")
    if not rates.size:
        raise DataError("The tables have no age at which all their probabilities lie between 0 and 1.")
    name = ", ".join(dict.fromkeys(table.name for table in tables.values()))
    return KnownRates(
        rates.assign_coords(age_width=("age", np.ones(rates.sizes["age"]))), name, int(years[-1])
    )


def sexes(coords: xr.Dataset) -> dict[str, str]:
    """Each population's sex, from its coordinate or else from a word of its label; "total" if it has none."""
    labels = [str(label) for label in coords["population"].values]
    named = coords["sex"].values if "sex" in coords.coords else [""] * len(labels)
    return {
        label: split_label(str(sex))[1] or split_label(label)[1] or "total"
        for label, sex in zip(labels, named, strict=True)
    }


def match_populations(data: xr.Dataset, surface: RateSurface, chosen: Any) -> list[str]:
    """The reference population of each of the scheme's: the one chosen, or else the only one of its sex."""
    own, known, chosen = sexes(data), sexes(surface.coords), {} if chosen is None else chosen
    if not isinstance(chosen, Mapping):
        raise OptionError(
            "populations", f"must map the scheme's populations or sexes to the reference's; got {chosen!r}."
        )
    for key, label in chosen.items():
        if key not in (*own, *own.values()) or label not in known:
            raise OptionError(
                "populations",
                f"must map one of {listing({**own, **dict.fromkeys(own.values())}, 20)} to one of "
                f"{listing(known, 20)}; got {key!r} and {label!r}.",
            )
    matched = []
    for label, sex in own.items():
        fitting = [other for other in known if known[other] == sex] or [
            other for other in known if known[other] == "total"
        ]
        fitting = [label] if label in known else list(known) if sex == "total" and not fitting else fitting
        if (choice := chosen.get(label, chosen.get(sex))) is None and len(fitting) != 1:
            raise DataError(
                f"The reference has {len(fitting) or 'no'} populations that could match {label!r}, among "
                f"{listing(known, 20)}. Choose one with ",
                Option("populations", {label: ...}),
                ".",
            )
        matched.append(fitting[0] if choice is None else choice)
    return matched


def log_rates(reference: Forecast | KnownRates, data: xr.Dataset, labels: list[str], past: str) -> np.ndarray:
    """The reference's log central rates over (draw, label, age, year), NaN at the ages that it lacks.

    Only the years that the reference forecasts differ between draws. For the others it has data, and their
    "observed" rates are used, shrunk towards the fitted ones where deaths are few.
    """
    check_choice("past", past, ("observed", "fitted"))
    surface, years = reference.rate_surface(), range(int(data["year"][0]), int(data["year"][-1]) + 1)
    if years[0] < surface.years[0]:
        raise DataError(
            f"The experience starts in {years[0]}, and the reference in {surface.years[0]}. Fit the "
            "reference to earlier years, or start the study later."
        )
    if years[-1] > surface.years[-1]:
        needed = years[-1] - surface.last_observed_year
        raise DataError(
            f"The experience ends in {years[-1]}, and the reference in {surface.years[-1]}. Forecast "
            "that far, as in ",
            Option("horizon", needed, f"fit.forecast({needed})"),
            ".",
        )
    count = (
        surface.coords.sizes["chain"] * surface.coords.sizes["draw"]
        if years[-1] > surface.last_observed_year
        else 1
    )
    shape = (count, len(labels), data.sizes["age"], len(years))
    check_limit("VALUES", int(np.prod(shape)), "Draws × cells", "Give the reference fewer draws")
    rates, seen = np.empty(shape), None
    if past == "observed" and isinstance(reference, Forecast):
        # The ratio will multiply loaded rates, so it must be measured against loaded ones.
        seen = reference.data.assign(observed=loaded_observations(reference)).sel(population=labels)
    for at, (year, slab) in enumerate(zip(years, surface.sweep(years, labels), strict=True)):
        drawn = slab.values.reshape(-1, *slab.shape[2:])
        if year <= surface.last_observed_year:
            drawn = drawn.mean(0, keepdims=True)
            if seen is not None:
                drawn = _credible(seen.sel(year=year), drawn)
        rates[..., at] = _at_ages(drawn, surface, data)
    return np.log(rates)


def _credible(data: xr.Dataset, fitted: np.ndarray) -> np.ndarray:
    """The mean of a Poisson rate under a gamma prior around the fitted one."""
    observed = data["observed"].transpose(*DIMS[:2]).values
    if "exposure" in data:
        expected = np.nan_to_num(data["exposure"].transpose(*DIMS[:2]).values) * fitted
        weight = expected / (expected + _CREDIBLE_DEATHS)
    else:
        weight = (observed > 0) & (observed < 1)
    return fitted + weight * np.nan_to_num(observed - fitted)


def _at_ages(rates: np.ndarray, surface: RateSurface, data: xr.Dataset) -> np.ndarray:
    """Central rates at the data's ages: those of the same age group, or of a single age within a group."""
    ages, widths = data["age"].values, data["age_width"].values
    starts, spans = surface.coords["age"].values, surface.coords["age_width"].values
    group = np.maximum(np.searchsorted(starts, ages, "right") - 1, 0)
    usable = np.isfinite(spans[group]) | (surface.name == "mx")
    same = (starts[group] == ages) & (spans[group] == widths) & usable
    within = (
        ~same
        & (widths == 1)
        & (ages >= starts[group])
        & (ages < starts[group] + spans[group])
        & np.isfinite(spans[group])
    )
    found = np.full((*rates.shape[:-1], len(ages)), np.nan)
    taken = rates[..., group[same]]
    found[..., same] = taken if surface.name == "mx" else to_hazard(taken) / widths[same]
    if within.any():
        # The groups are split as the life tables will split them.
        single = SingleAges(surface.name, surface.coords, surface.conversion)
        found[..., within] = to_hazard(single.read(rates, ages[within]))
    return found
