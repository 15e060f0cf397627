"""What the user says about a source."""

import codecs
import math
import numbers
import string
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesmort.errors import DataError, Message, Option
from bayesmort.readers.parsing.cells import Cell, as_text, clean

HEADER_WITHIN = 200  # rows from the top
READ_HMD = Option("read_hmd", text="bayesmort.read_hmd")
RATE_NAMES = {"mx": "central death rates", "qx": "probabilities of death"}
KEY_ROLES = (
    "age",
    "year",
    "sex",
    "population",
    "age_width",
    "measure",
    "cohort",
    "triangle",
    "week",
    "month",
    "quarter",
    "open",
)
VALUE_ROLES = ("deaths", "exposure", "initial_exposure", "mx", "qx", "weight", "value")


@dataclass
class Options:
    """The keyword arguments of `read`, checked, with every one-or-many value as a list of texts."""

    measure: str | None = None
    scale: float | None = None
    columns: Any = None
    where: Any = None
    sex: str | None = None
    sheet: Any = None
    replace: Any = None
    ages: Any = None
    years: Any = None
    period: str | None = None
    open_age: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    basis: str | None = None
    counted: str | None = None
    # Finds the header among rows of cells. The delimiter of a text is the one that reveals it.
    header_finder: Callable[[list[list[Cell]], "Options"], int | None] = field(kw_only=True, compare=False)

    def __post_init__(self) -> None:
        _check_among("measure", self.measure, ("deaths", "mx", "qx"))
        _check_among("period", self.period, ("middle",))
        _check_among("basis", self.basis, ("period", "cohort", "reached"))
        _check_among("counted", self.counted, ("start", "middle", "end"))
        _check_among("open_age", self.open_age, (True, False))
        _check_among("decimal", self.decimal, (".", ","))
        scale: Any = self.scale
        if scale is not None and not (isinstance(scale, numbers.Real) and 0 < float(scale) < math.inf):
            raise DataError(Option("scale"), f" must be a positive number, such as 1000; got {scale!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise DataError(Option("encoding"), f" must be like 'cp1250'; got {self.encoding!r}.") from None
        self.columns = {role: _texts(names) for role, names in _mapping("columns", self.columns).items()}
        for role in self.columns:
            _check_among(Message("Each key of ", Option("columns")), role, KEY_ROLES + VALUE_ROLES)
        self.where = {name: _texts(values) for name, values in _mapping("where", self.where).items()}
        if self.sex is not None:
            self.where["sex"] = _texts(self.sex)
        self.replace = {old: clean(new) for old, new in _mapping("replace", self.replace).items()}
        self.sheet, self.ages, self.years = _texts(self.sheet), _texts(self.ages), _texts(self.years)
        named_rates = [role for role in ("mx", "qx") if self.columns.get(role)]
        if self.measure is None and len(named_rates) == 1:
            self.measure = named_rates[0]


def advice(template: str, **values: Any) -> Message:
    """A sentence in which `{name}` shows that option with its value. A tuple of values gives alternatives.

    Users' text goes in the values, never in the template.
    """
    pieces: list[object] = []
    for text, name, _, _ in string.Formatter().parse(template):
        pieces.append(text)
        if name in values:
            choices = values[name] if isinstance(values[name], tuple) else [values[name]]
            pieces.append(Message.joined(" or ", [Option(name, choice) for choice in choices]))
        elif name:
            pieces.append(Option(name))
    return Message(*pieces)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Distinct items for a message, cut short if there are many."""
    shown = [repr(item[:60]) if isinstance(item, str) else str(item) for item in dict.fromkeys(items)]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def _check_among(name: str, value: Any, allowed: tuple[Any, ...]) -> None:
    if value is not None and value not in allowed:
        raise DataError(
            name if isinstance(name, Message) else Option(name),
            f" must be {' or '.join(map(repr, allowed))}; got {value!r}.",
        )


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise DataError(Option(name), f" must be a dict; got {value!r}.")
    return {as_text(clean(key)): item for key, item in (value or {}).items()}


def _texts(value: Any) -> list[str]:
    if value is None:
        return []
    value = getattr(value, "values", value) if hasattr(value, "dims") else value
    many = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    return [as_text(clean(item)) for item in (value if many else [value])]
