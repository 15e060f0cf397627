"""From observations to the dataset."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.conversion import central_exposure
from bayesmort.data.dataset import DIMS, describe_cells
from bayesmort.data.populations import SEXES
from bayesmort.errors import DataError
from bayesmort.limits import check_limit
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.parsing.cells import each
from bayesmort.readers.parsing.vocabulary import fold

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def match_labels(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Give one label to what is one population or one sex."""
    # Sexes that we cannot name may head the columns of one file, and fill the column of sexes in another.
    sexes = set(obs["sex"].unique()) - {"", *SEXES}
    if sexes and (moved := (obs["sex"] == "") & obs["population"].isin(sexes)).any():
        obs = obs.assign(
            sex=obs["sex"].mask(moved, obs["population"]), population=obs["population"].mask(moved, "")
        )
    for axis in ("population", "sex"):
        printable = each(obs[axis].to_numpy(object), lambda label: _CONTROL.sub(" ", label).strip())
        obs = _merge_spellings(obs.assign(**{axis: printable}), axis, job)
        labels = set(obs[axis].unique())
        # A file that names no population or sex takes the only one that the other file names.
        if "" in labels and len(labels) == 2:
            blank = obs[axis] == ""
            if not set(obs["measure"][blank].unique()) & set(obs["measure"][~blank].unique()):
                obs = obs.assign(**{axis: max(labels)})
    return obs


def _merge_spellings(obs: pd.DataFrame, axis: str, job: Job) -> pd.DataFrame:
    """Labels that differ in case, accents or a full stop are one, unless they both fill the same cell."""
    spellings: dict[str, list[str]] = {}
    for label in obs[axis].value_counts().sort_index().sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(" ".join(fold(label).rstrip(".").split()), []).append(label)
    cell = [
        name for name in ("population", "sex", "label", "first", "measure", "part", "day") if name != axis
    ]
    for usual, *others in spellings.values():
        if others and not obs[obs[axis].isin([usual, *others])].duplicated(cell).any():
            job.note(f"{listing(others)} is read as {usual!r}.")
            obs = obs.assign(**{axis: obs[axis].replace(others, usual)})
    return obs


def assemble(obs: pd.DataFrame, job: Job) -> xr.Dataset:
    given = list(dict.fromkeys(label for table in job.tables for label in table.grid.labels))
    found = obs[["population", "sex"]].drop_duplicates().itertuples(index=False, name=None)
    pairs = sorted(found, key=lambda pair: _order(pair[0], pair[1], given))
    labels = np.array(_labels(pairs), dtype=object)
    groups = obs[["age", "width"]].drop_duplicates().sort_values("age")
    years = np.arange(obs["year"].min(), obs["year"].max() + 1)
    shape = (len(pairs), len(groups), len(years))
    check_limit("CELLS", int(np.prod(shape)), "The number of cells", "Keep fewer populations, ages or years")

    population = pd.MultiIndex.from_tuples(pairs).get_indexer(
        pd.MultiIndex.from_frame(obs[["population", "sex"]])
    )
    position = (population, np.searchsorted(groups["age"], obs["age"]), obs["year"] - years[0])
    obs = obs.assign(cell=np.ravel_multi_index(position, shape))

    data = xr.Dataset(coords={"population": labels, "age": groups["age"].to_numpy(int), "year": years})
    data = data.assign_coords(age_width=("age", groups["width"].to_numpy(float)))
    if any(sex for _, sex in pairs):
        countries = np.array([country or "all" for country, _ in pairs], dtype=object)
        sexes = np.array([sex or "total" for _, sex in pairs], dtype=object)
        data = data.assign_coords(country=("population", countries), sex=("population", sexes))
    listed = data.copy()
    for measure, part in obs.groupby("measure"):
        values, has_row = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        cells = part["cell"].to_numpy()
        values.flat[cells], has_row.flat[cells] = part["value"].to_numpy(), True
        data[measure], listed[measure] = (DIMS, values), (DIMS, has_row)
    _check_coverage(listed, job)
    if (obs["given"] == "initial_exposure").any():
        data["exposure"] = central_exposure(data["exposure"], data["deaths"])
        job.warn("The exposures are initial. They are made central by subtracting half of the deaths.")
    return data


def _order(population: str, sex: str, given: list[str]) -> tuple[int, str, str, int, str]:
    """The user's order where there is one, else alphabetical, so that the order of rows cannot matter."""
    rank = given.index(population) if population in given else len(given)
    sex_rank = SEXES.index(sex) if sex in SEXES else len(SEXES)
    return rank, fold(population).zfill(12 * population.isdigit()), population, sex_rank, sex


def _labels(pairs: list[tuple[str, str]]) -> list[str]:
    several = len({sex for _, sex in pairs}) > 1
    return [
        "_".join(filter(None, [population, sex if several or not population else ""])) or "all"
        for population, sex in pairs
    ]


def _check_coverage(listed: xr.Dataset, job: Job) -> None:
    """Tell of cells that have no row, which is not the same as a row marked missing."""
    anywhere = listed.to_dataarray().any("variable")
    for measure, has_row in listed.items():
        if lacking := listed["population"].values[~has_row.any(["age", "year"]).values].tolist():
            raise DataError(
                f"There is no {measure} for {listing(lacking)}, among "
                f"{listing(listed['population'].values)}. Check that the files belong together, ",
                advice(
                    "make their labels agree with {replace}, or filter with {where}.", replace=..., where=...
                ),
            )
        if (unmatched := anywhere & ~has_row).any():
            job.warn(f"There is no {measure} for {describe_cells(unmatched)}. Those cells are missing.")
    by_birth = any(kind.basis == "cohort" for kind in job.kinds.values())  # whose corners are always empty
    if (absent := ~anywhere & anywhere.any("age") & anywhere.any("year")).any() and not by_birth:
        job.warn(
            f"There is no row for {describe_cells(absent)}. Those cells are missing. If rows without deaths "
            "were omitted, add them: leaving them out overstates mortality."
        )
