"""The account of a read that goes into `attrs["read"]`."""

import pandas as pd
import xarray as xr

from bayesmort.data.dataset import age_labels
from bayesmort.readers.detection.columns import Layout
from bayesmort.readers.detection.context import Context
from bayesmort.readers.job import Job
from bayesmort.readers.options import listing


def describe_tables(job: Job, layouts: list[Layout], contexts: list[Context], obs: pd.DataFrame) -> list[str]:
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


def describe_result(data: xr.Dataset) -> str:
    ages, years = age_labels(data), data["year"].values
    missing = int(data.to_dataarray().isnull().any("variable").sum())
    return (
        f"Read {' and '.join(map(str, data.data_vars))} for {listing(data['population'].values)}: ages "
        f"{ages[0]} to {ages[-1]}, years {years[0]} to {years[-1]}, {missing:,} cells missing."
    )
