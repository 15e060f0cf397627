"""R's saved objects: demogdata, StMoMoData, data frames and matrices."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, Option
from bayesmort.readers.formats.workbook import choose_parts
from bayesmort.readers.options import Options, listing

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


def r_frame(content: bytes, name: str, options: Options) -> tuple[str, pd.DataFrame]:
    """The name of the file's one mortality object, and the object as a table."""
    objects = load_objects(content, name)
    usable = [label for label in choose_parts(list(objects), options, name) if _is_table(objects[label])]
    if not usable:
        raise DataError(f"{name} holds no demogdata, StMoMoData, data frame or matrix with dimnames.")
    if len(usable) > 1:
        raise DataError(
            f"{name} holds {listing(usable)}. Choose one, as in ", Option("sheet", usable[0]), "."
        )
    value = objects[usable[0]]
    if isinstance(value, pd.DataFrame):
        return usable[0], value
    if isinstance(value, xr.DataArray):
        return usable[0], value.to_pandas().rename_axis(index=None, columns=None)
    try:
        return usable[0], _stmomo(value) if "Dxt" in value else _demogdata(value)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{usable[0]!r} in {name} cannot be used: {error}.") from None


def _is_table(value: Any) -> bool:
    if isinstance(value, dict):
        return {"Dxt", "Ext"} <= set(value) or {"rate", "year", "age"} <= set(value)
    return isinstance(value, pd.DataFrame) or (isinstance(value, xr.DataArray) and value.ndim == 2)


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
