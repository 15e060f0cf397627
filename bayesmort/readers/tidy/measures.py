"""Choosing which measures to keep, and refusing figures that are not mortality."""

import contextlib
import copy

import numpy as np
import pandas as pd

from bayesmort.data.plausibility import likely_scale
from bayesmort.errors import DataError, Message, Option
from bayesmort.readers.detection.kind import PARTS_IN_YEAR, not_yearly
from bayesmort.readers.job import Job
from bayesmort.readers.options import RATE_NAMES, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.tidy.scale import stated_scale
from bayesmort.readers.tidy.values import RATES, numbers_of

_ADULT = 30  # from this age on, mortality rises in every population
_AS_EXPOSURE = advice("read a file of deaths and pass this one as {exposure}.", exposure=...)


def without_other_quantities(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Leave out life expectancies and the like. Titles mention many things, so the figures must agree."""
    others, found = [], {}
    vague = obs[obs["measure"].isin(["value", "rate", *RATES])]
    for (number, column), at in vague.groupby(["table", "column"]).indices.items():
        header = job.tables[number].name(column)
        what = words.other_quantity(header) or job.kinds[number].other
        if what and words.measure_named(header) not in RATES and _falls_with_age(vague.iloc[at], job):
            others += list(vague.index[at])
            found[job.tables[number].grid.name] = what
    if others and len(others) == len(vague) and not (obs["measure"] == "deaths").any():
        name, what = next(iter(found.items()))
        raise DataError(f"{name} holds {what}, not deaths or death rates. Use a table of mx, qx or deaths.")
    for name, what in found.items():
        job.warn(f"The {what} in {name} are left out.")
    return obs.drop(others)


def _falls_with_age(obs: pd.DataFrame, job: Job) -> bool:
    values = pd.Series(_preview(obs, job), obs["age"].to_numpy()).dropna()
    adult = values[values.index >= _ADULT].groupby(level=0).median()
    return (np.diff(adult) < 0).mean() > 0.5 if len(adult) > 1 else values.median() > obs["unit"].max()


def choose_measures(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Keep deaths and exposures where both are there, else one kind of rate. `given` keeps the old name."""
    present = set(obs["measure"].unique())
    if "survivors" in present and present & {"rate", *RATES} and job.options.measure != "deaths":
        present -= {"deaths", "exposure", "size"}  # those of a life table, which are not observed
    renamed = {}
    if "exposure" not in present and (stand_ins := sorted(present & {"initial_exposure", "size"})):
        renamed[stand_ins[0]] = "exposure"
    exposed = "exposure" in present or bool(renamed)
    if job.options.measure and job.options.measure not in present:
        vague = [
            name
            for name in ("rate", "value")
            if name in present and (name == "value" or job.options.measure in RATES)
        ]
        renamed |= dict.fromkeys(vague[:1], job.options.measure)
    elif "value" in present and exposed and not present & {"deaths", "rate", *RATES}:
        _check_not_rates(obs[obs["measure"] == "value"], job)
        renamed["value"] = "deaths"
    available = {renamed.get(name, name) for name in present}
    unit = next((kind.split for kind in job.kinds.values() if kind.split in PARTS_IN_YEAR), "")
    if unit and not {"deaths", "exposure"} <= available:
        raise not_yearly(job.tables[0].grid.name, unit)
    if "value" in available and len(set(obs["table"])) > 1:
        raise _unnamed(obs[obs["measure"] == "value"], job)
    chosen = _choose(available, obs, job)
    keep = {chosen, "exposure", "weight"} & available
    if chosen != "deaths" and "exposure" in renamed.values():
        keep.remove("exposure")
    if unused := sorted(available - keep):
        job.note(f"Using {chosen}; not using {listing(unused)}.")
    obs = obs.assign(given=obs["measure"], measure=obs["measure"].replace(renamed))
    kept = obs["measure"].isin(keep)
    _warn_of_lost_populations(obs, kept, chosen, job)
    return obs[kept]


def _warn_of_lost_populations(obs: pd.DataFrame, kept: pd.Series, chosen: str, job: Job) -> None:
    series = obs.assign(kept=kept).groupby(["population", "sex"])["kept"].any()
    if lost := [" ".join(filter(None, labels)) for labels in series.index[~series] if any(labels)]:
        job.warn(f"There is no {chosen} for {listing(lost)}, whose other values are left out.")


def _choose(available: set[str], obs: pd.DataFrame, job: Job) -> str:
    source = job.tables[0].grid.file or job.tables[0].grid.name
    rates = [name for name in RATES if name in available]
    if job.options.measure in (None, "deaths") and {"deaths", "exposure"} <= available:
        return "deaths"
    if job.options.measure in rates:
        return job.options.measure
    if job.options.measure is None and rates:
        if len(rates) > 1:  # a life table's qx are computed from its mx, and end with a 1 that is no rate
            job.note(
                advice("There are both mx and qx. The mx are taken; {measure} takes the qx.", measure="qx")
            )
        return rates[0]
    if job.options.measure is None and "rate" in available:
        vague = obs[obs["measure"] == "rate"]
        raise DataError(f"The rates in {source} may be of two kinds. ", _which_rate(vague, job))
    if "value" in available:
        raise _unnamed(obs[obs["measure"] == "value"], job)
    if "deaths" in available and job.options.measure in (None, "deaths"):
        raise DataError(
            f"{source} holds deaths but no exposures. ",
            advice("Pass the exposures or the population as {exposure}", exposure=...),
            advice(", or name their column with {columns}.", columns={"exposure": ...}),
        )
    if job.options.measure is None:
        raise DataError(
            f"{source} holds no deaths or rates, only {' and '.join(sorted(available)) or 'labels'}. ",
            advice("Name their column with {columns}, or ", columns={"deaths": ...}),
            _AS_EXPOSURE,
        )
    raise DataError(
        Option("measure"),
        f" is {job.options.measure!r}, but {source} holds {listing(sorted(available))}. ",
        advice("Change it, or name the column with {columns}.", columns={job.options.measure: ...}),
    )


def _unnamed(obs: pd.DataFrame, job: Job) -> DataError:
    values = _preview(obs, job)
    values = values[np.isfinite(values)]
    counts = Message(
        advice("If they are deaths, pass the exposures as {exposure}. ", exposure=...),
        "If they are population sizes, ",
        _AS_EXPOSURE,
    )
    rates = _which_rate(obs, job)
    remedies = [counts, " ", rates] if values.size and (values == np.round(values)).all() else [rates, counts]
    table = job.tables[obs["table"].iloc[0]]
    if len(set(obs["column"])) == 1 and len(table.headers()) > 3:
        name = table.name(obs["column"].iloc[0])
        remedies += [
            f" If {name!r} is the wrong column, ",
            advice("name others with {columns}.", columns=...),
        ]
    return DataError(f"{table.grid.file or table.grid.name} does not say what its values are. ", *remedies)


def _which_rate(obs: pd.DataFrame, job: Job) -> Message:
    """The two kinds of rate, with the scale that their size suggests, unless the table states one."""
    scale = 1
    if job.options.scale is None and (obs["unit"] == 1).all() and stated_scale(job)[0] == 1:
        ages = (obs["age"] + (obs["width"].fillna(1) - 1) / 2).to_numpy()
        scale = likely_scale(ages, np.where(ages >= 0, _preview(obs, job), np.nan))
    remedy = f" per {scale:,}, pass {{measure}} and {{scale}}. " if scale > 1 else ", pass {measure}. "
    return Message(
        *(
            advice(f"If they are {what}{remedy}", measure=name, scale=scale)
            for name, what in RATE_NAMES.items()
        )
    )


def _check_not_rates(obs: pd.DataFrame, job: Job) -> None:
    values = _preview(obs, job)
    if ((values > 0) & (values < 1)).sum() > 0.25 * np.isfinite(values).sum():
        raise DataError(
            f"The values in {job.tables[obs['table'].iloc[0]].grid.name} look more like rates than deaths. ",
            _which_rate(obs, job),
            advice("If they are deaths, pass {measure}.", measure="deaths"),
        )


def _preview(obs: pd.DataFrame, job: Job) -> np.ndarray:
    """The numbers, ahead of their turn; all NaN if they cannot be read yet."""
    for decimal in dict.fromkeys([job.options.decimal, ".", ","]):
        options = copy.copy(job.options)
        options.decimal = decimal
        with contextlib.suppress(DataError):
            return numbers_of(obs, Job(options, job.tables))
    return np.full(len(obs), np.nan)
