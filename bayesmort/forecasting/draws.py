"""Labelled arrays of draws that are computed only when, and only where, they are read."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.errors import check_levels
from bayesmort.limits import check_limit
from bayesmort.progress import progress_bar
from bayesmort.summaries import describe
from bayesmort.threads import thread_map

# sweep(years, population indices) yields an array over (draw, population, age) for each year.
Sweep = Callable[[range, np.ndarray], Iterator[np.ndarray]]

DIMS = ("chain", "draw", "population", "age", "year")
_EAGER_VALUES = 5_000_000
_BATCH_VALUES = 2_000_000
# With fewer values in a year, a thread spends its time waiting for the interpreter's lock.
_THREAD_VALUES = 100_000
# Up to so many values are sorted sooner than the compiled selection is loaded.
_SORTED_VALUES = 20_000_000


class _Swept(BackendArray):
    def __init__(self, sweep: Sweep, shape: tuple[int, ...], first_year: int) -> None:
        self._sweep, self.shape, self._first_year, self.dtype = sweep, shape, first_year, np.dtype(float)

    def __deepcopy__(self, memo: dict) -> "_Swept":
        return self

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        picked = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        chains, draws, populations, ages, years = (np.atleast_1d(part) for part in picked)
        shape = (len(years), len(chains), len(draws), len(populations), len(ages))
        remedy = "Select populations, ages or years first, or use summary()"
        check_limit("VALUES", int(np.prod(shape)), "Draws × cells", remedy)
        out = np.empty(shape)
        if out.size:
            span = range(self._first_year + years.min(), self._first_year + years.max() + 1)
            rows = (chains[:, None] * self.shape[1] + draws).ravel()
            for batch in batches(len(populations), self.shape[0] * self.shape[1] * self.shape[3]):
                for year, slab in zip(span, self._sweep(span, populations[batch]), strict=True):
                    for at in np.flatnonzero(years == year - self._first_year):
                        out[at, :, :, batch] = slab[rows][..., ages].reshape(*shape[1:3], -1, len(ages))
        return np.moveaxis(out, 0, -1)[tuple(slice(None) if part.ndim else 0 for part in picked)]


def batches(populations: int, values_each: int) -> list[slice]:
    size = max(_BATCH_VALUES // max(values_each, 1), 1)
    return [slice(first, first + size) for first in range(0, populations, size)]


def draw_coords(data: xr.Dataset, layout: tuple[int, int]) -> xr.Dataset:
    """The data's labels of populations and ages, with those of the chains and draws."""
    labels = {
        name: coord.variable
        for name, coord in data.coords.items()
        if coord.dims in (("population",), ("age",))
    }
    return xr.Dataset(coords={"chain": np.arange(layout[0]), "draw": np.arange(layout[1]), **labels})


def draws_array(sweep: Sweep, coords: xr.Dataset, years: range, name: str) -> xr.DataArray:
    coords = coords.assign_coords(year=np.array(years))
    swept = _Swept(sweep, tuple(coords.sizes[dim] for dim in DIMS), years[0])
    values: Any = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(swept))
    if swept.size <= _EAGER_VALUES:
        values = swept.read((slice(None),) * len(DIMS))
        values.flags.writeable = False
    return xr.DataArray(xr.Variable(DIMS, values), coords=coords.coords, name=name)


def in_step(
    work: Sweep, years: range, populations: np.ndarray, values_each: int, cores: int
) -> Iterator[list]:
    """What `work` yields in each year for blocks of the populations, each block on a thread of its own."""
    count = max(min(cores, len(populations), len(populations) * values_each // _THREAD_VALUES), 1)
    blocks = [work(years, block) for block in np.array_split(populations, count)]
    # In its first year the first block builds what all of them share, so the others wait for that.
    first = next(blocks[0])
    with thread_map(count) as mapped:
        yield [first, *mapped(next, blocks[1:])]
        for _ in years[1:]:
            yield list(mapped(next, blocks))


def summarise(sweep: Sweep, coords: xr.Dataset, years: range, levels: Any, cores: int) -> pd.DataFrame:
    """A row for each population, age and year."""
    levels, sizes, select = check_levels(levels), coords.sizes, None
    everyone, values_each = np.arange(sizes["population"]), sizes["chain"] * sizes["draw"] * sizes["age"]
    if values_each * len(everyone) * len(years) > _SORTED_VALUES:
        from bayesmort.forecasting.kernels import order_statistics as select

    def described(span: range, populations: np.ndarray) -> Iterator[Any]:
        return (describe(slab, levels, select) for slab in sweep(span, populations))

    columns: dict[str, np.ndarray] = {}
    with progress_bar("Summarising", len(everyone) * len(years)) as advance:
        for batch in batches(len(everyone), values_each // cores):
            for at, blocks in enumerate(in_step(described, years, everyone[batch], values_each, cores)):
                for name in blocks[0]:
                    if name not in columns:
                        columns[name] = np.empty((len(everyone), sizes["age"], len(years)))
                    columns[name][batch, :, at] = np.concatenate([block[name] for block in blocks])
                advance(len(everyone[batch]))
    index = pd.MultiIndex.from_product(
        [coords["population"].values, coords["age"].values, years], names=DIMS[2:]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
