"""The members' records: each a spell of membership, checked for impossible dates and duplicates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesmort.actuarial.dates import DAYS_A_YEAR, years_between
from bayesmort.actuarial.portfolio import columns
from bayesmort.errors import DataError, DataWarning, Message, Option, warn
from bayesmort.limits import check_limit
from bayesmort.readers import RecordTable, read_records
from bayesmort.readers.options import listing

FIELDS = {
    **{field: columns.FIELDS[field] for field in ("sex", "date_of_birth", "amount")},
    "entry_date": ["entry", "date of entry", "start date", "date joined", "commencement date"],
    "exit_date": ["exit", "date of exit", "end date", "date left", "leaving date", "date of leaving"],
    "died": ["dead", "death", "deceased", "is dead"],
    "date_of_death": ["dod", "death date"],
    "id": ["member", "member id", "member no", "member number", "member ref", "reference", "ref"],
}
# Nobody is known to have lived to this age.
_MAX_AGE = 123
# Identical rows are put down to chance only if at least this many pairs of them are to be expected.
_MIN_CHANCE_PAIRS = 0.02


def read_members(source: Any, reading: Mapping[str, Any]) -> RecordTable:
    table = read_records(source, FIELDS, name="the records", **reading)
    wanted = ["date_of_birth", "entry_date", *([] if "date_of_death" in table else ["exit_date", "died"])]
    if absent := [field for field in wanted if field not in table]:
        raise DataError(
            f"There is no column for {listing(absent)} among {listing(table.headers, 30)}. Name it with ",
            Option("columns", {absent[0]: ...}),
            ".",
        )
    check_limit("MEMBERS", len(table), "The number of records", "Count them in parts, and add the results")
    if not len(table):
        raise DataError("The records have a header and no rows.")
    return table


def spells(table: RecordTable, end: np.datetime64) -> dict[str, np.ndarray]:
    """Each record's `sex`, `birth`, `entry`, `exit` and `died`. Faults are noted in the table."""
    never = np.full(len(table), np.datetime64("NaT", "D"))
    birth, entry, exit_, death = (
        table.dates(field) if field in table else never
        for field in ("date_of_birth", "entry_date", "exit_date", "date_of_death")
    )
    for field in ("sex", "date_of_birth", "entry_date"):
        if field in table:
            table.fault(table.blank(field), f"{table.header(field)!r} is empty")
    # A member who left and died later was no longer observed.
    died = (death <= exit_) | (~np.isnat(death) & np.isnat(exit_))
    if "died" in table:
        answers = table.booleans("died")
        table.fault(died & (answers == 0), "the member has a date of death but is marked as alive")
        if (answers == 0).any():
            unknown = table.blank("died") & ~np.isnat(exit_) & np.isnat(death)
            table.fault(
                unknown, f"the member left, and {table.header('died')!r} does not say whether by death"
            )
        died = died | ((answers == 1) & np.isnat(death))
        dated = [~table.blank(field) for field in ("exit_date", "date_of_death") if field in table]
        table.fault(died & ~np.any(dated, 0), "the member died but has no exit date")
    exit_ = np.fmin(exit_, death)
    table.fault(entry < birth, "the entry is before the birth")
    table.fault(exit_ < entry, "the exit is before the entry")
    oldest = years_between(birth, np.fmin(exit_, end))
    table.fault(oldest >= _MAX_AGE, f"the member would be {_MAX_AGE} or older")
    sex = table.sexes() if "sex" in table else np.full(len(table), "total", dtype=object)
    return {"sex": sex, "birth": birth, "entry": entry, "exit": exit_, "died": died}


def check_duplicates(table: RecordTable, members: Mapping[str, np.ndarray]) -> None:
    """Note as faults the records that count a life twice."""
    remedy = Message(". Merge them, or count them all with ", Option("duplicates", "keep"))
    lives = pd.DataFrame({name: members[name] for name in ("sex", "birth", "entry", "exit", "died")})
    unnamed = np.ones(len(table), bool)
    if "id" in table:
        unnamed = table.blank("id")
        overlapping = _overlapping(lives.assign(id=table.text("id"))[~unnamed])
        table.fault(lives.index.isin(overlapping), "one member's spells overlap, or follow a death", remedy)
    # Names and addresses tell people apart too, but a column without a header only numbers the rows.
    parsed = {table.fields.get(field) for field in FIELDS if field != "amount"}
    others = {
        at: table.cells[:, at] for at, header in enumerate(table.headers) if header and at not in parsed
    }
    rows = lives.assign(**{f"column {at}": column for at, column in others.items()})[unnamed]
    alike = rows.groupby([name for name in rows if name != "birth"], dropna=False, sort=False).ngroup()
    copies = pd.DataFrame({"alike": alike, "birth": rows["birth"]})
    if not (repeated := copies.duplicated(keep=False)).any():
        return
    wrong = lives.index.isin(rows.index[repeated])
    expected = _pairs(alike) * _chance_of_one_birthday(rows["birth"].dropna())
    if expected < _MIN_CHANCE_PAIRS or copies.duplicated().sum() > scipy.stats.poisson.isf(
        1e-6, 2 * expected
    ):
        table.fault(wrong, "the records are duplicates", remedy)
    else:
        named = listing(table.rows[wrong].tolist(), 10)
        warn(
            f"{wrong.sum():,} records are identical to another (rows {named}). So many members could share "
            "their dates by chance, so all are counted. To have duplicates refused, add a column 'id'.",
            DataWarning,
        )


def _overlapping(lives: pd.DataFrame) -> pd.Index:
    """The rows of members who are in force twice at once. A couple may share an id, but not a birth."""
    life = ["id", "sex", "birth"]
    lives = lives[lives.duplicated(life, keep=False)].sort_values([*life, "entry", "exit"])
    before = lives.groupby(life)[["entry", "exit", "died"]].shift()
    clash = before["entry"].notna() & (~(before["exit"] <= lives["entry"]) | before["died"].eq(True))
    return lives.index[clash | clash.shift(-1, fill_value=False)]


def _pairs(values: pd.Series) -> float:
    counts = values.value_counts().to_numpy(float)
    return float(counts @ (counts - 1) / 2)


def _chance_of_one_birthday(births: pd.Series) -> float:
    """The chance that two members were born on one day, with a span of 30 years as a prior for a few."""
    same_year = (_pairs(births.dt.year) + 10) / (len(births) * (len(births) - 1) / 2 + 300)
    # Anonymised records put every birth on one day of the month, or of the year.
    days, months = (births.dt.day.nunique(), births.dt.month.nunique()) if births.nunique() > 5 else (31, 12)
    return same_year / (months if days == 1 else DAYS_A_YEAR)
