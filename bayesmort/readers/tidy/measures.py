"""Choosing which measures to keep, and turning their cells into numbers."""

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Message, Option
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.tidy.values import RATES, numbers_of

_WHICH_RATE = Message(
    Option("measure", "mx"),
    " for central death rates or ",
    Option("measure", "qx"),
    " for probabilities of death",
)
_AS_EXPOSURE = advice("read a file of deaths and pass this one as {exposure}.", exposure=...)


def choose_measures(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Keep deaths and exposures where both are there, else one kind of rate."""
    present = set(obs["measure"])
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
    if "value" in available and len(set(obs["table"])) > 1:
        raise _unnamed(obs[obs["measure"] == "value"], job)
    chosen = _choose(available, obs, job)
    keep = {chosen, "exposure", "weight"}
    if chosen != "deaths" and "exposure" in renamed.values():
        keep.remove("exposure")
    if unused := sorted(available - keep):
        job.note(f"Using {chosen}; not using {listing(unused)}.")
    obs = obs.assign(given=obs["measure"], measure=obs["measure"].replace(renamed))
    kept = obs["measure"].isin(keep)
    _warn_of_lost_populations(obs, kept, chosen, job)
    obs = obs[kept]
    if (obs["given"] == "size").any():
        one = obs[obs["given"] == "size"].iloc[0]
        job.warn(
            f"The population in {job.tables[one['table']].grid.name} is taken as the exposure. That is right "
            "for a mid-year or average population, not for one on 1 January. ",
            advice("Naming it with {columns} confirms it.", columns={"exposure": ...}),
        )
    return obs


def _warn_of_lost_populations(obs: pd.DataFrame, kept: pd.Series, chosen: str, job: Job) -> None:
    series = obs.assign(kept=kept).groupby(["population", "sex"])["kept"].any()
    if lost := [" ".join(filter(None, labels)) for labels in series.index[~series] if any(labels)]:
        job.warn(f"There is no {chosen} for {listing(lost)}, whose other values are left out.")


def _choose(available: set[str], obs: pd.DataFrame, job: Job) -> str:
    source = job.tables[0].grid.file or job.tables[0].grid.name
    rates = [name for name in RATES if name in available]
    if job.options.measure in (None, "deaths") and {"deaths", "exposure"} <= available:
        return "deaths"
    if job.options.measure in rates or (job.options.measure is None and len(rates) == 1):
        return job.options.measure or rates[0]
    if job.options.measure is None and rates:
        raise DataError(f"{source} holds both mx and qx. Choose with ", _WHICH_RATE, ".")
    if job.options.measure is None and "rate" in available:
        vague = obs[obs["measure"] == "rate"]
        raise DataError(
            f"The rates in {source} may be of two kinds. Pass ", _WHICH_RATE, ".", _scale_hint(vague, job)
        )
    if "value" in available:
        raise _unnamed(obs[obs["measure"] == "value"], job)
    if "deaths" in available and job.options.measure in (None, "deaths"):
        raise DataError(
            f"{source} holds deaths but no exposures. ",
            advice(
                "Pass a second file as {exposure}, or name their column with {columns}. ",
                exposure=...,
                columns={"exposure": ...},
            ),
            advice("If the values are rates, say so with {measure}.", measure=RATES),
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
    counts = Message(
        advice("If they are deaths, pass the exposures as {exposure}. ", exposure=...),
        "If they are population sizes, ",
        _AS_EXPOSURE,
    )
    rates = Message("If they are rates, pass ", _WHICH_RATE, ".")
    whole = values.size and (values == np.round(values)).all()
    remedies = [counts, " ", rates] if whole else [rates, _scale_hint(obs, job), " ", counts]
    table = job.tables[obs["table"].iloc[0]]
    if len(set(obs["column"])) == 1 and len(table.headers()) > 3:
        name = table.name(obs["column"].iloc[0])
        remedies += [
            f" If {name!r} is the wrong column, ",
            advice("name others with {columns}.", columns=...),
        ]
    return DataError(f"{table.grid.file or table.grid.name} does not say what its values are. ", *remedies)


def _scale_hint(obs: pd.DataFrame, job: Job) -> str:
    values = _preview(obs, job) / obs["unit"].max()
    if job.options.scale is None and (values > 1).sum() > 0.1 * values.size:
        return advice(
            f" They reach {values.max():,.0f}, so add their scale too, such as {{scale}}.", scale=1000
        )
    return ""


def _check_not_rates(obs: pd.DataFrame, job: Job) -> None:
    values = _preview(obs, job)
    if ((values > 0) & (values < 1)).sum() > 0.25 * values.size:
        raise DataError(
            f"The values in {job.tables[obs['table'].iloc[0]].grid.name} look more like rates than deaths. ",
            "Pass ",
            _WHICH_RATE,
            advice(", or {measure}.", measure="deaths"),
        )


def _preview(obs: pd.DataFrame, job: Job) -> np.ndarray:
    """The numbers, for wording a message; none if they cannot be read yet."""
    try:
        values = numbers_of(obs, Job(job.options, job.tables))
    except DataError:
        return np.empty(0)
    return values[np.isfinite(values)]
