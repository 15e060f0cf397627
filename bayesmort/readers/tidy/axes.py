"""Settling the observations' ages, the widths of their age groups, and their years."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.tidy.cells import CELL, CURVE, SERIES, check_duplicates, summed
from bayesmort.readers.tidy.lexis import at_last_birthday, summed_parts
from bayesmort.readers.tidy.selection import within


def settle_years(obs: pd.DataFrame, wanted: list[str] | None, job: Job) -> pd.DataFrame:
    obs = obs.assign(year=(obs["first"] + obs["last"]) // 2)
    counts, obs = obs[obs["day"] > 0], obs[obs["day"] == 0]
    if wanted:
        obs = obs[within(obs["year"], "year", wanted)]
    obs = _without_summaries(obs, job)
    periods = obs["last"] > obs["first"]
    spans = sorted(set(zip(obs["first"][periods], obs["last"][periods], strict=True)))
    names = [f"{first}-{last}" for first, last in spans]
    if spans and job.options.period is None:
        raise DataError(
            f"{job.place(obs[periods].iloc[0])} covers several years ({listing(names, 3)}), "
            "but models step one year at a time. Use single years if you can. ",
            advice("Or pass {period} to place each period at its middle year.", period="middle"),
        )
    if spans:
        job.note(f"Each period is placed at its middle year: {names[0]} at {sum(spans[0]) // 2}.")
        lengths = (obs["last"] - obs["first"]).groupby(obs["measure"]).max()
        if lengths.get("deaths", 0) > 1 and not lengths.get("exposure", 0):
            raise DataError("The deaths cover periods of several years, but the exposures single years.")
        # 2000-2005 and 2005-2010 meet in the middle of 2005.
        if any(one[1] - (one[1] - one[0] >= 5) >= other[0] for one, other in pairwise(spans)):
            job.warn(
                "The periods overlap, so the series is smoother than yearly data and forecast intervals "
                "will be too narrow."
            )
    years = np.unique(obs["year"])
    if job.options.period is None and years.size > 2 and np.diff(years).min() > 1:
        raise DataError(
            f"The years ({listing(years, 4)}) are never consecutive, so they may stand for periods. If each "
            "is a single year or the middle of its period, ",
            advice("pass {period}; the years between become missing.", period="middle"),
        )
    if absent := sorted(set(range(years[0], years[-1] + 1)) - set(years)):
        report = job.warn if job.options.period is None else job.note
        report(f"There is a gap in the years: no rows for {listing(absent)}. Their cells are missing.")
    # A count at the turn of the year also serves the year on the other side.
    return (
        pd.concat([obs, counts[counts["year"].between(years[0] - 1, years[-1] + 1)]]) if len(counts) else obs
    )


def _without_summaries(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Leave out a period whose single years are all there too."""
    periods = obs["last"] > obs["first"]
    singles = set(obs["year"][~periods].unique())
    for first, last in obs.loc[periods, ["first", "last"]].drop_duplicates().to_numpy():
        if singles.issuperset(range(first, last + 1)):
            repeated = (obs["first"] == first) & (obs["last"] == last)
            if job.options.period:  # a series with periods alone keeps them
                repeated &= (
                    (obs["last"] == obs["first"]).groupby([obs[name] for name in SERIES]).transform("any")
                )
            if repeated.any():
                job.note(f"The period {first}-{last} is left out: its single years are there.")
                obs = obs[~repeated]
    return obs


def settle_ages(obs: pd.DataFrame, wanted: list[str] | None, job: Job) -> pd.DataFrame:
    obs = _without_unknown(obs.reset_index(drop=True), job)
    obs = _without_subtotals(_start_open_groups(obs, job), job)
    obs = obs.assign(width=_bare_widths(obs, job))
    if job.options.open_age:
        last = obs["width"].isna() & (obs["age"] == obs.groupby("measure")["age"].transform("max"))
        obs = obs.assign(width=obs["width"].mask(last, math.inf))
    obs = at_last_birthday(summed_parts(obs, job), job)
    kept = obs[within(obs["age"], "age", wanted)] if wanted else obs
    if _overlap(kept) and obs["measure"].isin(["deaths", "exposure"]).all():
        obs = _in_common_groups(obs, kept["age"].min(), kept["age"].max(), job)
        kept = obs[within(obs["age"], "age", wanted)] if wanted else obs
    oldest, obs = obs["age"].max(), kept
    if pair := _overlap(obs):
        one, other = pair
        raise DataError(
            f"The age groups {one['label']!r} ({job.place(one)}) and {other['label']!r} ({job.place(other)}) "
            "overlap. All populations, years and files need the same groups, or counts that add up to them. ",
            advice("The ages below can be read with {where}.", where={"age": f"..{one['age'] - 1:g}"})
            if one["age"]
            else "",
        )
    check_duplicates(obs, job)
    widths = obs.groupby("age")["width"].max()
    if np.isnan(widths.iloc[-1]) or (job.options.open_age and widths.index[-1] == oldest):
        widths.iloc[-1] = _last_width(widths, widths.index[-1] == oldest, job)
    widths = widths.fillna(1.0)
    holes = [
        int(start + width)
        for (start, width), (following, _) in pairwise(widths.items())
        if start + width < following
    ]
    if holes and not wanted:
        job.warn(f"There is a gap in the ages: no rows for {listing(holes)}.")
    return obs.assign(width=obs["age"].map(widths))


def _without_unknown(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    unknown = obs[obs["form"] == "unknown"]
    if len(unknown):
        deaths = unknown["value"][unknown["measure"] == "deaths"].sum()
        line = f"Rows of unknown age ({listing(unknown['label'])}) are left out"
        if deaths:
            job.warn(f"{line}, with their {deaths:,.10g} deaths.")
        else:
            job.note(f"{line}.")
    if len(unknown) == len(obs):
        raise DataError(
            advice("No row has a known age. Check the filter, or pass {columns}.", columns={"age": ...})
        )
    return obs[obs["form"] != "unknown"]


def _start_open_groups(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """ "Over 85" and "open-ended" start where the closed groups of the same series and year end."""
    over = obs["form"] == "over"
    if not over.any():
        return obs
    ends = (obs["age"] + obs["width"].fillna(1)).where(
        np.isfinite(obs["width"].fillna(1)) & obs["value"].notna()
    )
    starts = ends.groupby([obs[name] for name in CURVE]).transform("max").fillna(ends.max())
    unclear = over & (starts.isna() | (obs["age"].notna() & ~(starts - obs["age"]).isin([0, 1])))
    if unclear.any():
        example = obs[unclear].iloc[0]
        raise DataError(
            f"{job.place(example)}: it is unclear at which age {example['label']!r} starts. ",
            advice("Say so, as in {replace}.", replace={example["label"]: "85+"}),
        )
    return obs.assign(age=obs["age"].where(~over, starts))


def _without_subtotals(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Leave out a group such as 0-14 or 85+ where its first part is given too, wherever it is."""
    width = obs["width"].fillna(1)
    if (width.groupby(obs["age"]).nunique() == 1).all():
        return obs
    finest = width.groupby([obs[name] for name in CELL]).transform("min")
    repeated = (width > finest).groupby([obs["measure"], obs["label"]]).transform("all")
    starts, dropped = obs["age"].unique(), []
    for (_, label), group in obs[repeated].groupby(["measure", "label"]):
        start, size = group["age"].iloc[0], group["width"].iloc[0]
        if ((starts > start) & (starts < start + size)).any():
            job.note(f"The age group {label!r} is left out: its parts are there.")
            dropped += list(group.index)
    return obs.drop(dropped)


def _bare_widths(obs: pd.DataFrame, job: Job) -> np.ndarray:
    """A bare number is a single age, unless the numbers step as the lower bounds of groups do."""
    widths, ages = obs["width"].to_numpy(copy=True), obs["age"].to_numpy()
    for at in obs.groupby(SERIES).indices.values():
        bare = at[np.isnan(widths[at])]
        starts = np.unique(ages[at])
        steps = np.diff(starts)
        labelled = (np.isfinite(widths[at]) & (widths[at] > 1)).any()
        grouped = not labelled and _steps_like_groups(starts)
        if grouped and bare.size:
            report = job.note if list(starts[:3]) == [0, 1, 5] else job.warn
            report(f"The ages {listing(starts.astype(int), 4)} are taken as the lower bounds of groups.")
        known = np.append(steps if grouped else np.ones(steps.size), math.nan)
        widths[bare] = known[np.searchsorted(starts, ages[bare])]
    return widths


def _steps_like_groups(starts: np.ndarray) -> bool:
    steps = np.diff(starts)
    wide = steps > 1
    if not wide.any() or not wide[wide.argmax() :].all():
        return False
    even = steps.size > 1 and (steps == steps[0]).all()
    return bool(even or ((steps[wide] >= 4) & (starts[1:][wide] % 5 == 0)).all())


def _overlap(obs: pd.DataFrame) -> tuple[pd.Series, pd.Series] | None:
    """The youngest two age groups that overlap."""
    groups = obs.drop_duplicates(["age", "width"]).sort_values(["age", "width"], kind="stable")
    known = set(groups["age"][groups["width"].notna()])
    groups = groups[groups["width"].notna() | ~groups["age"].isin(known)]
    at = np.flatnonzero((groups["age"] + groups["width"]).to_numpy()[:-1] > groups["age"].to_numpy()[1:])
    return (groups.iloc[at[0]], groups.iloc[at[0] + 1]) if at.size else None


def _in_common_groups(obs: pd.DataFrame, youngest: float, oldest: float, job: Job) -> pd.DataFrame:
    """Sum counts to the widest groups that any series has, such as the lowest open age.

    They come back unchanged unless the parts fill each of those groups exactly.
    """
    # Some offices keep a blank row for every age above a year's open age.
    opens = obs["age"].where(np.isinf(obs["width"]) & obs["value"].notna())
    opens = opens.groupby([obs[name] for name in CURVE]).transform("min")
    rows = obs[obs["value"].notna() | ~(obs["age"] >= opens)]
    rows = rows.assign(width=rows["width"].fillna(1))
    widest = rows.groupby("age")["width"].max()
    widest = widest[widest.index >= (widest.index + widest).cummax().shift(fill_value=0)]
    start = widest.index.to_numpy()[np.searchsorted(widest.index, rows["age"], "right") - 1]
    size = widest[start].to_numpy()
    inside = (start + size > youngest) & (start <= oldest)
    rest, rows, start, size = rows[~inside], rows[inside], start[inside], size[inside]
    check_duplicates(rows, job, [*CELL, "width"])
    groups = rows.assign(age=start, width=size)
    cells = summed(groups, CELL)
    is_open = np.isinf(rows["width"])
    # The closed parts must reach from the group's start to its end, or to the start of its one open part.
    closed = summed(groups.assign(value=np.where(is_open, start - rows["age"], rows["width"])), CELL)["value"]
    opened = summed(groups.assign(value=1.0 * is_open), CELL)["value"]
    filled = np.where(
        np.isinf(cells["width"]), (closed == 0) & (opened == 1), (closed == cells["width"]) & (opened == 0)
    )
    if not (filled | cells["value"].isna()).all():
        return obs
    names = rows[(rows["age"] == start) & (rows["width"] == size)].groupby("age")["label"].first()
    cells["label"] = cells["age"].map(names)
    merged = cells[cells["n"] > 1].drop_duplicates("age").sort_values("age")
    spans = [
        f"{age:g}+" if np.isinf(width) else f"{age:g}-{age + width - 1:g}"
        for age, width in merged[["age", "width"]].to_numpy()
    ]
    job.warn(f"The age groups differ, so counts are summed to the wider ones: {listing(spans)}.")
    return pd.concat([rest, cells.drop(columns="n")], ignore_index=True)


def _last_width(widths: pd.Series, is_oldest: bool, job: Job) -> float:
    age = int(widths.index[-1])
    if job.options.open_age and is_oldest:
        job.note(f"The last age, {age}, is open.")
        return math.inf
    width = float(widths.iloc[-2]) if len(widths) > 1 and widths.iloc[-2] > 1 else 1.0
    if job.options.open_age is None:
        report = job.warn if width > 1 else job.note
        taken = f"{age}-{age + width - 1:g}" if width > 1 else "a single age"
        report(
            f"The last age, {age}, is taken as {taken}. ",
            advice(f"Pass {{open_age}} if it is {age}+, or ", open_age=True),
            advice("{open_age} to confirm.", open_age=False),
        )
    return width
