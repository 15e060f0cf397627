"""Folders of Human Mortality Database files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import check_data
from bayesmort.data.populations import label_populations, select_sex
from bayesmort.errors import DataError


def read_hmd(path: str | Path, countries: Sequence[str] | None = None, sex: str | None = None) -> xr.Dataset:
    """Read deaths and exposures from a folder of HMD files."""
    folder = Path(path)
    found = sorted(file.name.split(".")[0] for file in folder.glob("*.Deaths_1x1.txt"))
    if not found or set(countries or ()) - set(found):
        raise DataError(f"{folder} holds deaths for {', '.join(found) or 'no country'}.")
    parts = [_country(folder, code) for code in countries or found]
    return check_data(select_sex(xr.concat(parts, "population", join="outer"), sex, str(folder)))


def _country(folder: Path, code: str) -> xr.Dataset:
    data = xr.Dataset()
    for measure, kind in (("deaths", "Deaths"), ("exposure", "Exposures")):
        table = pd.read_csv(folder / f"{code}.{kind}_1x1.txt", sep=r"\s+", skiprows=2, na_values=".")
        table["Age"] = table["Age"].str.rstrip("+").astype(int)
        values = table.rename(columns=str.lower).set_index(["age", "year"]).to_xarray()
        data[measure] = values.to_dataarray("population")
    data = data.assign_coords(age_width=("age", np.append(np.diff(data["age"]), np.inf)))
    return label_populations(data, [code] * 3, list(data["population"].values))
