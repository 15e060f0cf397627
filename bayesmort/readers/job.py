"""What the steps of one read share."""

from dataclasses import dataclass, field

import pandas as pd

from bayesmort.errors import Message
from bayesmort.readers.detection.header import Table
from bayesmort.readers.options import Options


@dataclass
class Job:
    """The user's options, the tables found, and a log of every decision.

    The log's warnings are issued only once the read has succeeded.
    """

    options: Options
    tables: list[Table] = field(default_factory=list)
    log: dict[Message, bool] = field(default_factory=dict)  # whether each line is a warning

    def note(self, *pieces: object) -> None:
        self.log.setdefault(Message(*pieces), False)

    def warn(self, *pieces: object) -> None:
        self.log[Message(*pieces)] = True

    def place(self, observation: pd.Series) -> str:
        return self.tables[observation["table"]].place(observation["row"], observation["column"])
