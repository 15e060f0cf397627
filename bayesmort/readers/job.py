"""What the steps of one read share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.errors import Message
from bayesmort.readers.detection.header import Table
from bayesmort.readers.options import Options


@dataclass
class Kind:
    """What a table's figures are, beyond their measure."""

    # Age last birthday by calendar year is "period". Else "cohort", by year of birth; "reached", by age
    # reached in the year; or "unclear".
    basis: str = "period"
    split: str = ""  # "triangle", "week", "month" or "quarter", if each row holds part of a cell
    counted: str = ""  # "start", "middle" or "end" of the year, for a population
    head_count: bool = False  # the title speaks of a population
    other: str = ""  # what the title speaks of that is not mortality


@dataclass
class Job:
    """The user's options, the tables found, and a log of every decision.

    The log's warnings are issued only once the read has succeeded.
    """

    options: Options
    tables: list[Table] = field(default_factory=list)
    kinds: dict[int, Kind] = field(default_factory=dict)  # by the table's number
    remarks: list[str] = field(default_factory=list)  # titles and footnotes
    log: dict[Message, bool] = field(default_factory=dict)  # whether each line is a warning

    def note(self, *pieces: object) -> None:
        self.log.setdefault(Message(*pieces), False)

    def warn(self, *pieces: object) -> None:
        self.log[Message(*pieces)] = True

    def place(self, observation: pd.Series) -> str:
        return self.tables[observation["table"]].place(observation["row"], observation["column"])

    def of_kind(self, obs: pd.DataFrame, name: str) -> np.ndarray:
        """For each observation, a field of its table's kind."""
        fields = [getattr(self.kinds.get(at, Kind()), name) for at in range(len(self.tables))]
        return np.array(fields, dtype=object)[obs["table"].to_numpy()]
