"""What a posterior variable's dimensions say about how to draw it. No model is known by name here."""

from collections.abc import Iterator
from itertools import product

import xarray as xr

AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_MEANINGS = {
    "ax": "level by age",
    "bx": "response to the index",
    "kt": "period index",
    "Ii": "population effect",
    "gc": "cohort effect",
    "bxi": "response to kti",
    "kti": "own index",
    "level": "mean over the years",
    "trend": "yearly change",
    "departure": "from the trend",
}
# These describe an index or the noise, and are drawn only when asked for by name.
_SECONDARY = ("dispersion", "drift", "sigma", "rho", "correlation", "shock")


def along(values: xr.DataArray) -> list[str]:
    """The dimensions that make a numeric axis."""
    return [
        str(dim)
        for dim in values.dims
        if (dim in AXES or str(dim).endswith("_grid")) and values[dim].dtype.kind in "fiu"
    ]


def across(values: xr.DataArray) -> list[str]:
    """The dimensions that tell series apart, such as population."""
    return [str(dim) for dim in values.dims if dim not in ("chain", "draw", *along(values))]


def split(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Each series, with a label that is empty if there is nothing to tell it from."""
    dims = across(values)
    telling = [dim for dim in dims if values.sizes[dim] > 1 or dim == "population"]
    for places in product(*(range(values.sizes[dim]) for dim in dims)):
        one = values.isel(dict(zip(dims, places, strict=True)))
        labels = {dim: one[dim].item() if dim in one.coords else places[dims.index(dim)] for dim in telling}
        yield ", ".join(at if isinstance(at, str) else f"{dim} {at}" for dim, at in labels.items()), one


def terms(posterior: xr.Dataset, names: list[str]) -> list[str]:
    """The variables worth a panel when none is asked for, in the order age, year, cohort, the rest."""
    shaped = [
        name
        for name in names
        if (along(posterior[name]) or across(posterior[name]) == ["population"])
        # A spline's coefficients mean little one by one.
        and not any(dim.endswith("_knot") for dim in across(posterior[name]))
    ]
    main = [name for name in shaped if not name.startswith(_SECONDARY)]
    main = main or [name for name in shaped if not name.startswith("dispersion")] or names
    return sorted(main, key=lambda name: ([axis not in posterior[name].dims for axis in AXES], name))


def title(values: xr.DataArray) -> str:
    name = str(values.name)
    if name.startswith("smooth_"):
        return f"Smooth of {name.removeprefix('smooth_')}"
    return f"{name}, {_MEANINGS[name]}" if name in _MEANINGS else name


def axis_name(dim: str) -> str:
    term = dim.removesuffix("_grid")
    return AXES.get(term, term)
