"""Choosing which measures to keep, and turning their cells into numbers."""

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.detection.header import Table
from bayesmort.readers.options import Options, ReadLog, listing
from bayesmort.readers.parsing.numbers import parse_values

RATES = ("mx", "qx")
_WHICH_RATE = "measure='mx' for central death rates or measure='qx' for probabilities of death"


def place_of(record: pd.Series, tables: list[Table]) -> str:
    return tables[record["table"]].place(record["row"], record["column"])


def choose_measures(
    records: pd.DataFrame, tables: list[Table], options: Options, log: ReadLog
) -> pd.DataFrame:
    """Keep deaths and exposures where both are there, else one kind of rate."""
    present = set(records["measure"])
    renamed = {}
    if "exposure" not in present and (stand_ins := sorted(present & {"initial_exposure", "size"})):
        renamed[stand_ins[0]] = "exposure"
    exposed = "exposure" in present or bool(renamed)
    if options.measure and options.measure not in present:
        vague = [
            name
            for name in ("rate", "value")
            if name in present and (name == "value" or options.measure in RATES)
        ]
        renamed |= dict.fromkeys(vague[:1], options.measure)
    elif "value" in present and exposed and not present & {"deaths", "rate", *RATES}:
        _check_not_rates(records[records["measure"] == "value"], tables, options)
        renamed["value"] = "deaths"
    available = {renamed.get(name, name) for name in present}
    if "value" in available and len(set(records["table"])) > 1:
        raise _unnamed(records[records["measure"] == "value"], tables, options)
    chosen = _choose(available, records, tables, options)
    keep = {chosen, "exposure", "weight"}
    if chosen != "deaths" and "exposure" in renamed.values():
        keep.remove("exposure")
    if unused := sorted(available - keep):
        log.note(f"Using {chosen}; not using {listing(unused)}.")
    records = records.assign(given=records["measure"], measure=records["measure"].replace(renamed))
    kept = records["measure"].isin(keep)
    _warn_of_lost_populations(records, kept, chosen, log)
    records = records[kept]
    if (records["given"] == "size").any():
        record = records[records["given"] == "size"].iloc[0]
        log.warn(
            f"The population in {tables[record['table']].grid.name} is taken as the exposure. That is right "
            "for a mid-year or average population, not for one on 1 January. Naming it with "
            "columns={'exposure': ...} confirms it."
        )
    return records


def _warn_of_lost_populations(records: pd.DataFrame, kept: pd.Series, chosen: str, log: ReadLog) -> None:
    series = records.assign(kept=kept).groupby(["population", "sex"])["kept"].any()
    if lost := [" ".join(filter(None, labels)) for labels in series.index[~series] if any(labels)]:
        log.warn(f"There is no {chosen} for {listing(lost)}, whose other values are left out.")


def with_values(records: pd.DataFrame, tables: list[Table], options: Options, log: ReadLog) -> pd.DataFrame:
    """Add each record's number, per person."""
    values = _numbers(records, tables, options, log)
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        record = records.iloc[wrong[0]]
        written = tables[record["table"]].texts(record["column"])[record["row"]]
        fault = "negative" if values[wrong[0]] < 0 else "infinite"
        raise DataError(
            f"{place_of(record, tables)}: {record['measure']} cannot be {fault}; "
            f"got {written}. Correct it or, if it marks a missing value, pass "
            f"replace={{{written!r}: 'NA'}}."
        )
    is_rate, unit = records["measure"].isin(RATES).to_numpy(), records["unit"].to_numpy(float, copy=True)
    if options.scale is not None:
        if not is_rate.any() and options.scale != 1:
            raise DataError("scale applies to rates, but these are deaths and exposures. Leave it out.")
        if (other := is_rate & (unit != 1) & (unit != options.scale)).any():
            raise DataError(
                f"{place_of(records[other].iloc[0], tables)} is labelled per {unit[other][0]:,g}, "
                f"but scale is {options.scale:g}. Leave out scale, or correct the label."
            )
        unit[is_rate] = options.scale
    for (measure, size), _ in records.assign(unit=unit)[unit != 1].groupby(["measure", "unit"]):
        log.note(f"{measure} is {'divided' if measure in RATES else 'multiplied'} by {size:,g}.")
    return records.assign(value=np.where(is_rate, values / unit, values * unit))


def _numbers(records: pd.DataFrame, tables: list[Table], options: Options, log: ReadLog) -> np.ndarray:
    values = np.empty(len(records))
    for number, at in records.groupby("table").indices.items():
        values[at] = _table_numbers(records.iloc[at], tables[number], options, log)
    return values


def _table_numbers(records: pd.DataFrame, table: Table, options: Options, log: ReadLog) -> np.ndarray:
    rows, columns = records["row"].to_numpy(), records["column"].to_numpy()
    return parse_values(
        table.body[rows, columns],
        records["measure"].to_numpy(object),
        table.grid.delimiter in (",", " ") or table.grid.kind == "frame",
        lambda at: table.place(rows[at], columns[at]),
        options,
        log,
    )


def _choose(available: set[str], records: pd.DataFrame, tables: list[Table], options: Options) -> str:
    source = tables[0].grid.file or tables[0].grid.name
    rates = [name for name in RATES if name in available]
    if options.measure in (None, "deaths") and {"deaths", "exposure"} <= available:
        return "deaths"
    if options.measure in rates or (options.measure is None and len(rates) == 1):
        return options.measure or rates[0]
    if options.measure is None and rates:
        raise DataError(f"{source} holds both mx and qx. Choose with {_WHICH_RATE}.")
    if options.measure is None and "rate" in available:
        vague = records[records["measure"] == "rate"]
        raise DataError(
            f"The rates in {source} may be of two kinds. Pass "
            f"{_WHICH_RATE}.{_scale_hint(vague, tables, options)}"
        )
    if "value" in available:
        raise _unnamed(records[records["measure"] == "value"], tables, options)
    if "deaths" in available and options.measure in (None, "deaths"):
        raise DataError(
            f"{source} holds deaths but no exposures. Pass a second file as exposure=, or name their column "
            "with columns={'exposure': ...}. If the values are rates, say so with measure='mx' or "
            "measure='qx'."
        )
    if options.measure is None:
        raise DataError(
            f"{source} holds no deaths or rates, only {' and '.join(sorted(available)) or 'labels'}. Name "
            "their column with columns={'deaths': ...}, or read a file of deaths and pass this one as "
            "exposure=."
        )
    raise DataError(
        f"measure is {options.measure!r}, but {source} holds {listing(sorted(available))}. "
        f"Change measure, or name the column with columns={{{options.measure!r}: ...}}."
    )


def _unnamed(records: pd.DataFrame, tables: list[Table], options: Options) -> DataError:
    values = _preview(records, tables, options)
    counts = (
        "If they are deaths, pass the exposures as exposure=. If they are population sizes, read a file of "
        "deaths and pass this one as exposure=."
    )
    rates = f"If they are rates, pass {_WHICH_RATE}."
    whole = values.size and (values == np.round(values)).all()
    remedies = f"{counts} {rates}" if whole else f"{rates}{_scale_hint(records, tables, options)} {counts}"
    table = tables[records["table"].iloc[0]]
    if len(set(records["column"])) == 1 and len(table.headers()) > 3:
        remedies += (
            f" If {table.name(records['column'].iloc[0])!r} is the wrong column, name others with columns=."
        )
    return DataError(f"{table.grid.file or table.grid.name} does not say what its values are. {remedies}")


def _scale_hint(records: pd.DataFrame, tables: list[Table], options: Options) -> str:
    values = _preview(records, tables, options) / records["unit"].max()
    if options.scale is None and (values > 1).sum() > 0.1 * values.size:
        return f" They reach {values.max():,.0f}, so add their scale too, such as scale=1000."
    return ""


def _check_not_rates(records: pd.DataFrame, tables: list[Table], options: Options) -> None:
    values = _preview(records, tables, options)
    if ((values > 0) & (values < 1)).sum() > 0.25 * values.size:
        raise DataError(
            f"The values in {tables[records['table'].iloc[0]].grid.name} look more like rates than deaths. "
            f"Pass {_WHICH_RATE}, or measure='deaths'."
        )


def _preview(records: pd.DataFrame, tables: list[Table], options: Options) -> np.ndarray:
    """The numbers, for wording a message; none if they cannot be read yet."""
    try:
        values = _numbers(records, tables, options, ReadLog())
    except DataError:
        return np.empty(0)
    return values[np.isfinite(values)]
