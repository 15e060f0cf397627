"""Real data sets, for examples and for checking results against published ones."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import check_data
from bayesmort.data.populations import label_populations, select_sex
from bayesmort.errors import DataError, check_count
from bayesmort.limits import check_limit
from bayesmort.readers.formats.files import read_bytes, unpack
from bayesmort.readers.formats.rfiles import load_objects
from bayesmort.readers.remote import RemoteFile, fetch

__all__ = ["load", "names", "simulated_scheme"]


def load(name: str, sex: str | None = None) -> xr.Dataset:
    """Load an example data set.

    Parameters
    ----------
    name
        "denmark" and "us" come with the package. "spain_regions", "spain", "italy" and "england_wales"
        are read from the folder that BAYESMORT_DATA names, or else downloaded once.
    sex
        "female" or "male", or "total" for Italy. By default, both sexes where the set has both.

    Returns
    -------
    xarray.Dataset
        Over (population, age, year), with the credit in `attrs["source"]`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> list(bm.datasets.load("denmark").population.values)
    ['Denmark_female', 'Denmark_male']
    """
    if not isinstance(name, str) or name.lower() not in _SETS:
        raise DataError(f"There is no data set {name!r}. Choose one of {', '.join(names())}.")
    name = name.lower()
    loader, source = _SETS[name]
    return check_data(select_sex(loader(), sex, repr(name))).assign_attrs(name=name, source=source)


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_SETS)


def simulated_scheme(lives: int = 6000, *, seed: int | None = 2) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A made-up pension scheme for examples, whose members die at 85% of the Danish rates.

    Parameters
    ----------
    lives
        The number of members on 1 January 2005. Nobody joins later.
    seed
        The same seed gives the same scheme.

    Returns
    -------
    records : DataFrame
        Everyone's history from 2005 to 2012, for `experience_data`.
    members : DataFrame
        The benefits of those alive at the end of 2012, for `value_book`.

    Examples
    --------
    >>> records, members = simulated_scheme(100)
    >>> len(members) + int(records["died"].sum())
    100
    """
    check_limit("MEMBERS", check_count("lives", lives), "The number of lives", "Simulate fewer")
    rng, nation = np.random.default_rng(seed), load("denmark").sel(year=slice(2005, 2012))
    rates, start = 0.85 * (nation["deaths"] / nation["exposure"]).values, np.datetime64("2005-01-01")
    male, age = rng.random(lives) < 0.6, rng.triangular(52, 62, 89, lives)
    # Each life dies in the month in which its cumulative hazard passes an exponential draw.
    left, lived = rng.exponential(size=lives), np.zeros(lives)
    for month in range(12 * nation.sizes["year"]):
        hazard = rates[male.astype(int), (age + (month + 0.5) / 12).astype(int), month // 12] / 12
        lived += np.clip(left / hazard, 0, 1) / 12
        left -= hazard

    def day(years: np.ndarray) -> np.ndarray:
        return start + np.floor(365.25 * years).astype("timedelta64[D]")

    people = pd.DataFrame(
        {"id": np.arange(1, lives + 1), "sex": np.where(male, "male", "female"), "date_of_birth": day(-age)}
    )
    died = left < 0
    exits = np.where(died, day(lived), np.datetime64("NaT", "D"))
    members = people.assign(
        amount=rng.lognormal(np.log(12_000), 0.7, lives).round(),
        retirement_age=65,
        indexation=0.02,
        spouse_fraction=np.where(rng.random(lives) < 0.7, 0.5, 0),
        spouse_date_of_birth=day(np.where(male, 3, -2) - age),
    )
    members["spouse_date_of_birth"] = members["spouse_date_of_birth"].where(members["spouse_fraction"] > 0)
    records = people.assign(entry_date=start, exit_date=exits, died=died, amount=members["amount"])
    return records, members[~died].reset_index(drop=True)


def _from_long(table: pd.DataFrame, last_width: float) -> xr.Dataset:
    parts = table.groupby(["country", "sex"], sort=False)
    cubes = [
        part.drop(columns=["country", "sex"]).set_index(["age", "year"]).to_xarray() for _, part in parts
    ]
    data = xr.concat(cubes, "population", join="exact")
    countries, sexes = zip(*(key for key, _ in parts), strict=True)
    data = data.assign_coords(age_width=("age", np.append(np.diff(data["age"]), last_width)))
    return label_populations(data, countries, sexes)


def shipped_file(name: str) -> Path:
    """A file of the top-level data folder, which a wheel holds inside the package."""
    package = Path(__file__).parent
    return (package / "_shipped" if (package / "_shipped").is_dir() else package.parent / "data") / name


def _shipped(file: str, country: str, last_width: float) -> xr.Dataset:
    return _from_long(pd.read_csv(shipped_file(file)).assign(country=country), last_width)


def _r_object(repository: str, path: str, sha256: str) -> Any:
    url = f"https://raw.githubusercontent.com/{repository}/{path}"
    file = fetch(RemoteFile("r", path.rpartition("/")[2], url, sha256))
    (only,) = load_objects(unpack(read_bytes(file), file.name), file.name).values()
    return only


def _spanish(file: str, sha256: str, female_lx: str) -> xr.Dataset:
    wide = _r_object("cran/CvmortalityMult/2457b55d2c4da530e2015510ec1792bd63ad14d3", f"data/{file}", sha256)
    cells = pd.DataFrame({"country": wide["ccaa"].astype(str), "age": wide["ages"], "year": wide["periods"]})
    female = cells.assign(sex="female", qx=wide["qx_female"], weight=wide[female_lx])
    male = cells.assign(sex="male", qx=wide["qx_male"], weight=wide["lx_male"])
    return _from_long(pd.concat([female, male]).sort_index(kind="stable"), last_width=5)


def _spain_regions() -> xr.Dataset:
    sha256 = "677f88a6343f774a14133e9e8854c6a8c6c98aa6c3b4db42f802086ba062f3d1"
    return _spanish("SpainRegions.rda", sha256, "lx_female").assign_attrs(total="Spain")


def _spain() -> xr.Dataset:
    sha256 = "a6a7823544406856af4e84a0121340aaa7098f83548a5a1c25510c36b78e1af5"
    # In this file the column lx_female repeats the male lx.
    return _spanish("SpainNat.rda", sha256, "lx_female.1")


def _counts(deaths: Any, exposure: Any, ages: Any, years: Any, last_width: float) -> xr.Dataset:
    dims = ("population", "age", "year")
    return xr.Dataset(
        {"deaths": (dims, np.asarray(deaths)), "exposure": (dims, np.asarray(exposure))},
        {"age": ages, "year": years, "age_width": ("age", np.append(np.diff(ages), last_width))},
    )


def _italy() -> xr.Dataset:
    italy = _r_object(
        "spedygiorgio/lifecontingencies/a10322bb614d438b1af79a0b673b6fbdb924f8ff",
        "vignettes/mortalityDatasets.RData",
        "80e699a33f406745544681d17e03daf79e4806592ce23327cc7360dcdb3ee542",
    )
    sexes = ["female", "male", "total"]
    rates, exposure = (np.array([italy[part][sex] for sex in sexes]) for part in ("rate", "pop"))
    deaths = np.where(exposure == 0, 0, rates) * exposure
    data = _counts(deaths, exposure, italy["age"], italy["year"], last_width=np.inf)
    return label_populations(data, ["Italy"] * 3, sexes)


def _england_wales() -> xr.Dataset:
    males = _r_object(
        "amvillegas/StMoMo/84805fb8bb8a2838cc794e15ad7de0f7df7fcbf4",
        "data/EWMaleData.rda",
        "c2395c580175d740022669f1f3fc380db9da05f412aa441aefbf913c2a7e62f2",
    )
    data = _counts([males["Dxt"]], [males["Ext"]], males["ages"], males["years"], last_width=1)
    return label_populations(data, ["England and Wales"], ["male"])


_INE = "Instituto Nacional de Estadística (INE), through the R package CvmortalityMult"
_SETS: dict[str, tuple[Callable[[], xr.Dataset], str]] = {
    "denmark": (
        lambda: _shipped("denmark.csv", "Denmark", last_width=np.inf),
        "Statistics Denmark, through the R package Epi",
    ),
    "us": (
        lambda: _shipped("us.csv", "US", last_width=1),
        "US Social Security Administration, through the Society of Actuaries' tables 1501 and 1502",
    ),
    "spain_regions": (_spain_regions, _INE),
    "spain": (_spain, _INE),
    "italy": (_italy, "Human Mortality Database, through the R package lifecontingencies"),
    "england_wales": (_england_wales, "Human Mortality Database, through the R package StMoMo"),
}
