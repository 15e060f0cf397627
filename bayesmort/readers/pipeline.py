"""The steps from grids of cells to a checked dataset, the same for every format."""

import re

import pandas as pd
import xarray as xr

from bayesmort.data.dataset import age_labels, check_data, dropping
from bayesmort.data.plausibility import apparent_totals, check_scale
from bayesmort.errors import DataError, DataWarning, Option, warn
from bayesmort.readers.detection.columns import Layout, is_by_age, read_layout
from bayesmort.readers.detection.context import Context, contexts_of
from bayesmort.readers.detection.header import Table, tables_in
from bayesmort.readers.detection.rows import data_rows
from bayesmort.readers.job import Job
from bayesmort.readers.options import Options, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import Grid, as_text, filled
from bayesmort.readers.parsing.labels import parse_age, parse_year
from bayesmort.readers.parsing.numbers import is_number
from bayesmort.readers.tidy.assembly import assemble, match_labels
from bayesmort.readers.tidy.axes import settle_ages, settle_years
from bayesmort.readers.tidy.measures import choose_measures
from bayesmort.readers.tidy.observations import table_observations
from bayesmort.readers.tidy.selection import check_names, select_populations, split_filters
from bayesmort.readers.tidy.values import with_values


def dataset_from(sources: list[list[Grid]], options: Options) -> xr.Dataset:
    """Read the grids of one source, or of two when the exposures come apart."""
    job = Job(options)
    for old, new in options.replace.items():
        job.note(f"Cells {old!r} are read as {as_text(new)!r}.")
    by_source = [_tables(grids, job) for grids in sources]
    tables = job.tables = [table for group in by_source for table in group]
    contexts = [context for group in by_source for context in contexts_of(group, options)]
    codes = {context.alias: context.population for context in contexts if context.alias}
    for context in contexts:
        if not context.alias:
            context.population = codes.get(context.population, context.population)
    check_names(job)
    layouts = [read_layout(table, job) for table in tables]
    by_column, by_axis = split_filters(layouts, job)

    parts, remarks = [], []
    for number, (table, layout, context) in enumerate(zip(tables, layouts, contexts, strict=True)):
        rows = data_rows(table, layout, by_column[number], job)
        remarks += table.title + rows.remarks
        if rows.index.size:
            part = table_observations(table, layout, rows, context, job)
            parts.append(_of_given_measure(part, table).assign(table=number))
    if not parts:
        raise DataError(
            f"{tables[0].grid.name} has no rows of data{' that where keeps' if options.where else ''}."
        )
    obs = pd.concat(parts, ignore_index=True)
    _check_options_apply(obs, job)
    obs = choose_measures(match_labels(obs, job), job)
    obs = select_populations(obs, by_axis, job)
    obs = settle_years(obs, by_axis.get("year"), job)
    obs = with_values(obs, job)
    obs = settle_ages(obs, by_axis.get("age"), job)
    data = check_data(assemble(obs, job))
    for message in check_scale(data):
        job.warn(message)
    _warn_of_units(remarks, obs, job)
    _warn_of_snapshots(job)
    _warn_of_labels(data, job)
    for message in (line for line, is_warning in job.log.items() if is_warning):
        warn(message, DataWarning)
    lines = [*_describe_tables(job, layouts, contexts, obs), *job.log, _describe_result(data)]
    return data.assign_attrs(read="\n".join(lines))


def _tables(grids: list[Grid], job: Job) -> list[Table]:
    found = [tables_in(grid, job.options) for grid in grids]
    if len(grids) > 1 and not job.options.sheet:
        sizes = [_count_numbers(grid) if grid.sheet else 0 for grid in grids]
        for tables, size in zip(found, sizes, strict=True):
            if tables and tables[0].grid.sheet and size < max(sizes) / 4:
                tables[:] = [table for table in tables if is_by_age(table, job)]
    readable = {grid.file for grid, tables in zip(grids, found, strict=True) if tables}
    skipped = [grid for grid, tables in zip(grids, found, strict=True) if not tables]
    for grid in skipped:
        if not grid.sheet or job.options.sheet or grid.file not in readable:
            raise _no_table(grid)
    if skipped:
        report = job.warn if max(map(_count_numbers, skipped)) > 100 else job.note
        report(f"No table by age was found on the sheets {listing(grid.sheet for grid in skipped)}.")
    if not grids:
        raise DataError("The workbook has no visible sheet. Name one with ", Option("sheet", ...), ".")
    return [table for tables in found for table in tables]


def _count_numbers(grid: Grid) -> int:
    return sum(is_number(cell) for row in grid.rows for cell in row if cell != "")


def _no_table(grid: Grid) -> DataError:
    if not any(map(filled, grid.rows)):
        return DataError(f"{grid.name} is empty.")
    widest = max(map(filled, grid.rows[:30]), key=len)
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


def _of_given_measure(obs: pd.DataFrame, table: Table) -> pd.DataFrame:
    """From a source passed as one measure, such as the exposure, take that measure alone."""
    if not (given := table.grid.measure):
        return obs
    alike = {"exposure": ["initial_exposure", "size"], "mx": ["rate"], "qx": ["rate"]}.get(given, [])
    for measure in [given, *alike]:
        if len(part := obs[obs["measure"] == measure]):
            return part if measure == "initial_exposure" else part.assign(measure=given)
    raise DataError(
        f"{table.grid.name} is passed as the {given}, but holds {listing(obs['measure'])}. ",
        advice("Pass another, or name the column with {columns}.", columns={given: ...}),
    )


def _warn_of_units(remarks: list[str], obs: pd.DataFrame, job: Job) -> None:
    if job.options.scale is not None or (obs["unit"] != 1).any():
        return
    counts = (obs["measure"] == "deaths").any()
    for remark in remarks:
        _, unit, is_rate = words.split_unit(remark.replace("%", ""))
        if unit > 100 and is_rate != counts and len(remark) < 120:
            remedy = "Multiply any counts that are in thousands" if counts else "If so, pass {scale}"
            job.warn(
                f"The file's remark {remark!r} may give a unit, which is not applied. ",
                advice(remedy, scale=int(unit)),
                advice("; {scale} confirms that there is none.", scale=1),
            )
            return


def _warn_of_snapshots(job: Job) -> None:
    for table in job.tables:
        text = words.fold(" ".join([table.grid.file, *table.title]))
        if table.grid.measure == "exposure" and re.search(
            r"pjan|\b(1\W*(st|er|de)? ?(jan|enero)|31\W*de[cz])", text
        ):
            job.warn(
                f"{table.grid.name} seems to count people at the turn of the year, but is used as the "
                "exposure. The mean of two successive years' counts is closer to it."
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


def _describe_tables(
    job: Job, layouts: list[Layout], contexts: list[Context], obs: pd.DataFrame
) -> list[str]:
    """One line for each kind of table: a workbook's sheets are usually alike."""
    used = obs[["table", "column", "measure"]].drop_duplicates()
    kinds: dict[str, list[str]] = {}
    for number, part in used.groupby("table"):
        table, layout = job.tables[number], layouts[number]
        roles = {role: [at] for role, at in layout.keys.items()} | {"population": layout.populations}
        roles |= {measure: list(group["column"]) for measure, group in part.groupby("measure")}
        taken = {at for columns in roles.values() for at in columns}
        unused = [table.name(at) for at in range(len(table.labels)) if at not in taken and table.name(at)]
        facts = [
            f"{role} from {listing((table.name(at) or 'the row labels' for at in columns), 3)}"
            for role, columns in roles.items()
            if columns
        ]
        if contexts[number].sex and "sex" not in roles and not any(column.sex for column in layout.values):
            facts.append(f"{contexts[number].sex} by its title or name")
        facts += [f"not used: {listing(unused)}"] if unused else []
        kinds.setdefault("; ".join([*table.grid.remarks, *facts]), []).append(table.grid.name)
    return [
        f"{names[0]}{f' and {len(names) - 1} more like it' if len(names) > 1 else ''}: {facts}."
        for facts, names in kinds.items()
    ]


def _describe_result(data: xr.Dataset) -> str:
    ages, years = age_labels(data), data["year"].values
    missing = int(data.to_dataarray().isnull().any("variable").sum())
    return (
        f"Read {' and '.join(map(str, data.data_vars))} for {listing(data['population'].values)}: ages "
        f"{ages[0]} to {ages[-1]}, years {years[0]} to {years[-1]}, {missing:,} cells missing."
    )
