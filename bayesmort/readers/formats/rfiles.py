"""R's saved objects: demogdata, StMoMoData, data frames, arrays, and lists of these."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.dataset import MEASURES
from bayesmort.errors import DataError
from bayesmort.readers.formats.dataframes import frame_grid
from bayesmort.readers.formats.workbook import choose_parts
from bayesmort.readers.options import Options, advice, listing
from bayesmort.readers.parsing.cells import Grid
from bayesmort.readers.parsing.words import measure_named, sexes_named

R_MAGIC = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00")


def load_objects(content: bytes, name: str) -> dict[str, Any]:
    """The objects in an unpacked .rda or .rds file, by name. No R code is run."""
    import rdata

    single = content.startswith(b"X")
    try:
        with warnings.catch_warnings():
            # rdata warns of each class that it returns as a plain list, which is what we want.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(content, extension=".rds" if single else ".rda")
            objects = rdata.conversion.convert(parsed, default_encoding="utf-8")
            return {name: objects} if single else {str(label): value for label, value in objects.items()}
    except Exception as error:  # a damaged file fails in rdata with errors of every type
        raise DataError(f"{name} is not a readable R file ({error!r}). Save it again from R.") from None


def r_grids(content: bytes, name: str, options: Options) -> list[Grid]:
    """The file's one mortality object as a grid, or as several if it is a list of tables."""
    objects = load_objects(content, name)
    parts = {"/".join(path): value for label in objects for path, value in _walk((label,), objects[label])}
    usable = [label for label in objects if label in parts]
    chosen = choose_parts(list(parts), options, name) if options.sheet else usable
    if not chosen:
        raise DataError(
            f"{name} holds no demogdata, StMoMoData, data frame, labelled array or list of these."
        )
    if len(chosen) > 1:
        raise DataError(
            f"{name} holds {listing(chosen)}. ", advice("Choose one, as in {sheet}.", sheet=chosen[0])
        )
    return _grids(parts[chosen[0]], f"{name}, object {chosen[0]!r}")


def _walk(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each table or list of tables within an object, by the names that lead to it."""
    if _has_table(value):
        yield path, value
        for label, item in {} if _is_table(value) else value.items():
            yield from _walk((*path, str(label)), item)


def _is_table(value: Any) -> bool:
    if isinstance(value, dict):
        return {"Dxt", "Ext", "ages", "years"} <= set(value) or {"rate", "year", "age"} <= set(value)
    return isinstance(value, pd.DataFrame) or (isinstance(value, xr.DataArray) and value.ndim >= 2)


def _has_table(value: Any) -> bool:
    return _is_table(value) or (isinstance(value, dict) and any(map(_has_table, value.values())))


def _grids(value: Any, name: str, sex: str = "", measure: str = "", place: str = "") -> list[Grid]:
    """The names at each level of a list are sexes, measures, or else parts of the population's label."""
    if _is_table(value):
        labels = [label for label in (place, sex) if label]
        return [replace(frame_grid(_frame(value, name), name), labels=labels, measure=measure)]
    items = {str(label): item for label, item in value.items() if _has_table(item)}
    sexes = sexes_named(items)
    measures = {label: found for label in items if (found := measure_named(label)) in MEASURES}
    grids = []
    for label, item in items.items():
        if len(sexes) == len(items) and set(sexes.values()) != {"total"}:
            grids += _grids(item, f"{name}${label}", sexes[label], measure, place)
        elif label in measures:
            grids += _grids(item, f"{name}${label}", sex, measures[label], place)
        elif not measures:
            grids += _grids(item, f"{name}${label}", sex, measure, f"{place}_{label}".removeprefix("_"))
    if measures and (others := [label for label in items if label not in measures]):
        grids[0].remarks.append(f"not read beside it: {listing(others)}")
    return grids


def _frame(value: Any, name: str) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 2:
        return value.to_pandas().rename_axis(index=None, columns=None)
    if isinstance(value, xr.DataArray):
        names = [None if str(dim).startswith("dim_") else dim for dim in value.dims]
        return value.to_series().rename_axis(names).to_frame("value")
    try:
        return _stmomo(value) if "Dxt" in value else _demogdata(value)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{name} cannot be used: {error}.") from None


def _stmomo(value: dict[str, Any]) -> pd.DataFrame:
    exposure = "initial_exposure" if value["type"][0] == "initial" else "exposure"
    matrices = {"deaths": value["Dxt"], exposure: value["Ext"]}
    labels = {
        role: value[part][0] for role, part in (("country", "label"), ("sex", "series")) if part in value
    }
    return _long(matrices, _age_labels(value["Dxt"], value["ages"]), value["years"]).assign(**labels)


def _demogdata(value: dict[str, Any]) -> pd.DataFrame:
    if value["type"][0] != "mortality":
        raise ValueError(f"it holds {value['type'][0]}, not mortality")
    parts = []
    for series, rates in value["rate"].items():
        matrices = {"mx": rates}
        if series in (value.get("pop") or {}):
            exposure = np.asarray(value["pop"][series], dtype=float)
            matrices = {"deaths": np.where(exposure == 0, 0, rates) * exposure, "exposure": exposure}
        part = _long(matrices, _age_labels(rates, value["age"]), value["year"])
        parts.append(part.assign(country=value["label"][0], sex=series))
    return pd.concat(parts, ignore_index=True)


def _age_labels(matrix: Any, ages: Any) -> list[Any]:
    """The object's ages. Only the matrix's row names can say that the last one is open."""
    labels = list(ages)
    if isinstance(matrix, xr.DataArray) and str(matrix[matrix.dims[0]].values[-1]).endswith("+"):
        labels[-1] = f"{labels[-1]:g}+"
    return labels


def _long(matrices: dict[str, Any], ages: list[Any], years: Any) -> pd.DataFrame:
    columns = {"age": np.repeat(np.array(ages, dtype=object), len(years)), "year": np.tile(years, len(ages))}
    for measure, matrix in matrices.items():
        if np.shape(matrix) != (len(ages), len(years)):
            raise ValueError(f"its {measure} matrix is not {len(ages)} ages by {len(years)} years")
        values = matrix.values if isinstance(matrix, xr.DataArray) else matrix
        columns[measure] = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).ravel()
    return pd.DataFrame(columns)
