"""The steps from grids of cells to a checked dataset, the same for every format."""

import pandas as pd
import xarray as xr

from bayesmort.data.dataset import check_data, dropping
from bayesmort.data.plausibility import apparent_totals
from bayesmort.errors import DataError, DataWarning, Option, warn
from bayesmort.readers.detection.columns import Layout, is_by_age, read_layout
from bayesmort.readers.detection.context import Context, contexts_of
from bayesmort.readers.detection.header import Table, tables_in
from bayesmort.readers.detection.kind import not_yearly
from bayesmort.readers.detection.rows import data_rows
from bayesmort.readers.job import Job
from bayesmort.readers.options import Options, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import Grid, as_text, filled
from bayesmort.readers.parsing.labels import parse_age, parse_year
from bayesmort.readers.parsing.numbers import is_number
from bayesmort.readers.summary import describe_result, describe_tables
from bayesmort.readers.tidy.assembly import assemble, match_labels
from bayesmort.readers.tidy.axes import settle_ages, settle_years
from bayesmort.readers.tidy.exposure import with_exposure
from bayesmort.readers.tidy.lexis import in_calendar_years
from bayesmort.readers.tidy.measures import choose_measures, without_other_quantities
from bayesmort.readers.tidy.observations import table_observations
from bayesmort.readers.tidy.scale import settle_scale
from bayesmort.readers.tidy.selection import check_names, select_populations, split_filters
from bayesmort.readers.tidy.values import with_values


def dataset_from(sources: list[list[Grid]], options: Options) -> xr.Dataset:
    """Read the grids of one source, or of two when the exposures come apart."""
    job = Job(options)
    for old, new in options.replace.items():
        job.note(f"Cells {old!r} are read as {as_text(new)!r}.")
    layouts, contexts = _detect(sources, job)
    by_column, by_axis = split_filters(layouts, job)
    obs = _observations(layouts, contexts, by_column, job)
    obs = match_labels(without_other_quantities(obs, job), job)
    obs = used = select_populations(choose_measures(obs, job), by_axis, job)
    obs = settle_years(in_calendar_years(obs, job), by_axis.get("year"), job)
    obs = settle_ages(with_values(obs, job), by_axis.get("age"), job)
    data = assemble(with_exposure(obs, job), job)
    data = check_data(settle_scale(data, (obs["unit"] != 1).any(), job))
    _warn_of_labels(data, job)
    for message in (line for line, is_warning in job.log.items() if is_warning):
        warn(message, DataWarning)
    lines = [*describe_tables(job, layouts, contexts, used), *job.log, describe_result(data)]
    return data.assign_attrs(read="\n".join(lines))


def _detect(sources: list[list[Grid]], job: Job) -> tuple[list[Layout], list[Context]]:
    by_source = [_tables(grids, job) for grids in sources]
    job.tables = [table for group in by_source for table in group]
    contexts = [context for group in by_source for context in contexts_of(group, job.options)]
    codes = {context.alias: context.population for context in contexts if context.alias}
    for context in contexts:
        if not context.alias:
            context.population = codes.get(context.population, context.population)
    check_names(job)
    return [read_layout(table, job) for table in job.tables], contexts


def _observations(
    layouts: list[Layout], contexts: list[Context], filters: list[dict[int, list[str]]], job: Job
) -> pd.DataFrame:
    parts = []
    for number, (table, layout) in enumerate(zip(job.tables, layouts, strict=True)):
        rows = data_rows(table, layout, filters[number], job)
        job.remarks += table.title + rows.remarks
        if rows.index.size:
            parts.append(table_observations(number, layout, rows, contexts[number], job))
    if not parts:
        kept = " that the filter keeps" if job.options.where else ""
        raise DataError(f"{job.tables[0].grid.name} has no rows of data{kept}.")
    obs = pd.concat(parts, ignore_index=True)
    _check_options_apply(obs, job)
    return obs


def _tables(grids: list[Grid], job: Job) -> list[Table]:
    found = [tables_in(grid, job.options) for grid in grids]
    if len(grids) > 1 and not job.options.sheet:
        sizes = [_count_numbers(grid) if grid.sheet else 0 for grid in grids]
        for tables, size in zip(found, sizes, strict=True):
            if tables and tables[0].grid.sheet and size < max(sizes) / 4:
                tables[:] = [table for table in tables if is_by_age(table, job)]
    named = {grid.file for grid, tables in zip(grids, found, strict=True) if tables}
    for grid, tables in zip(grids, found, strict=True):
        if not tables and not (grid.sheet and grid.file in named):
            tables += tables_in(grid, job.options, unnamed=True)
    readable = {grid.file for grid, tables in zip(grids, found, strict=True) if tables}
    skipped = [grid for grid, tables in zip(grids, found, strict=True) if not tables]
    for grid in skipped:
        if not grid.sheet or job.options.sheet or grid.file not in readable:
            raise _no_table(grid)
    if skipped:
        report = job.warn if max(map(_count_numbers, skipped)) > 100 else job.note
        report(f"No table by age was found on the sheets {listing(grid.sheet for grid in skipped)}.")
    return [table for tables in found for table in tables]


def _count_numbers(grid: Grid) -> int:
    return sum(is_number(cell) for row in grid.rows for cell in row if cell != "")


def _no_table(grid: Grid) -> DataError:
    if not any(map(filled, grid.rows)):
        return DataError(f"{grid.name} is empty.")
    widest = max(map(filled, grid.rows[:30]), key=len)
    if "week" in map(words.key_role, widest):
        return not_yearly(grid.name, "week")
    return DataError(
        f"{grid.name} has no header that names an age column or lists years, followed by rows of data; found "
        f"{listing(widest)}. ",
        advice("Add a header, or name its columns with {columns}.", columns={"age": ..., "year": ...}),
    )


def _check_options_apply(obs: pd.DataFrame, job: Job) -> None:
    """An argument that is silently ignored would leave the user believing in a filter."""
    if job.options.sheet and all(table.grid.kind == "text" for table in job.tables):
        raise DataError(
            Option("sheet"), f" applies to workbooks and R files, but {job.tables[0].grid.name} is text."
        )
    years = {span[0] for span in map(parse_year, job.options.years) if span}
    ages = {age.start for age in map(parse_age, job.options.ages) if age}
    for axis, given, found in (("year", years, obs["first"]), ("age", ages, obs["age"])):
        if given and not found.dropna().isin([*given, -1]).all():
            raise DataError(
                Option(f"{axis}s"),
                f" labels a source that has no {axis}s of its own, but this one has. ",
                advice("To keep some of them, use {where}.", where={axis: ...}),
            )


def _warn_of_labels(data: xr.Dataset, job: Job) -> None:
    for label in apparent_totals(data):
        job.warn(
            f"Population {label!r} looks like the total of the others, so a joint fit would count the same "
            "deaths twice. Unless it is to be the reference population, leave it out with ",
            dropping("population", label),
            ".",
        )
    guessed = any(
        remark.startswith(("cp1252", "latin-1")) for table in job.tables for remark in table.grid.remarks
    )
    accented = [label for label in data["population"].values if not label.isascii()]
    if guessed and accented and not job.options.encoding:
        job.warn(
            f"The file was read as Western European, not UTF-8. If {listing(accented, 3)} is misspelt, ",
            advice("name the encoding, as in {encoding}.", encoding="cp1250"),
        )
