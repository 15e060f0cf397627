"""Survival from a given age, for any number of tables at once. Age is the last axis."""

import numpy as np

from bayesmort.data.conversion import to_hazard
from bayesmort.errors import DataWarning, check_choice, warn

FRACTIONAL = ("linear", "constant-force", "balducci")

_BLOCK = 2_000_000  # values held at once while summing over payment dates
NOTABLE_SURVIVAL = 0.01


class Survival:
    """The survival curve of a life `offset` years (below 1) past the first age of `qx`.

    Whoever outlives the last age dies within the next year. The curve starts afresh at the life's own
    age, so it is defined even where a certain death at a younger age has emptied the lx column.

    With `a0`, the first age is infancy, when deaths come early: survival is 1 - q t^k, with k = a0 / (1 - a0)
    so that those who die live a0 years on average.
    """

    def __init__(
        self, qx: np.ndarray, offset: float = 0.0, fractional: str = "linear", a0: np.ndarray | None = None
    ) -> None:
        check_choice("fractional", fractional, FRACTIONAL)
        self.offset, self.fractional = offset, fractional
        self._power = None if a0 is None else a0 / (1 - a0)
        self.span = qx.shape[-1] + 1 - offset
        # The ones lie in memory as `qx` does, so that joining them transposes nothing.
        ones = np.ones_like(qx[..., :1], float)
        self.qx = np.concatenate([qx, ones, ones], axis=-1)
        self.alive = np.concatenate([ones, 1 - self.qx[..., :-1]], axis=-1)
        np.cumprod(self.alive, axis=-1, out=self.alive)
        if offset:
            start = self.at(np.zeros(1))
            if (start == 0).any():
                raise ValueError(
                    f"Nobody lives part of a year in which q is 1 under fractional={fractional!r}. "
                    "Use a whole age, or fractional='linear'."
                )
            self.alive /= start

    def at(self, times: np.ndarray) -> np.ndarray:
        """The probability of being alive after each of the times."""
        year, part = self._locate(times)
        within = self._within_year(self.qx[..., year], part)
        if self._power is not None:
            within[..., year == 0] = 1 - self.qx[..., :1] * part[year == 0] ** self._power[..., None]
        return self.alive[..., year] * within

    def expected(self, times: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The expected sum of amounts that are each paid if the life is alive at its time."""
        if self.fractional == "linear" and self._power is None:
            return self.alive @ spread_over_years(times + self.offset, amounts, self.alive.shape[-1])
        total = np.zeros(self.qx.shape[:-1])
        for block in blocks(len(times), total.size):
            total += self.at(times[block]) @ amounts[block]
        return total

    def years_lived(self, term: float) -> np.ndarray:
        """The expected time alive within the term."""
        (year,), (part,) = self._locate(np.array([term]))
        lived = self._lived(self.qx[..., :year], 1.0)
        if year:
            lived[..., 0] = self._lived_in(0, 1.0)
        whole, last = (self.alive[..., :year] * lived).sum(axis=-1), self._lived_in(year, part)
        return whole + self.alive[..., year] * last - self.alive[..., 0] * self._lived_in(0, self.offset)

    def outliving(self) -> float:
        """The largest chance, over the tables, of outliving the last age."""
        return float(self.alive[..., -2].max())

    def _locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position = np.minimum(times, self.span) + self.offset
        # Rounding must not push a payment due on a birthday into the year before or after it.
        year = np.floor(position + 1e-10).astype(int)
        return year, np.where(position - year < 1e-10, 0.0, position - year)

    def _within_year(self, qx: np.ndarray, part: np.ndarray) -> np.ndarray:
        if self.fractional == "linear":
            return 1 - part * qx
        if self.fractional == "constant-force":
            return (1 - qx) ** part
        with np.errstate(invalid="ignore"):
            return np.where(part == 0, 1.0, (1 - qx) / (1 - (1 - part) * qx))

    def _lived_in(self, year: int, part: float) -> np.ndarray:
        if year or self._power is None:
            return self._lived(self.qx[..., year], part)
        return part - self.qx[..., 0] * part ** (self._power + 1) / (self._power + 1)

    def _lived(self, qx: np.ndarray, part: float) -> np.ndarray:
        """The integral of `_within_year` from 0 to `part`."""
        if self.fractional == "linear":
            return part - qx * (part**2 / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.fractional == "constant-force":
                lived = -np.expm1(-part * to_hazard(qx)) / to_hazard(qx)
            else:
                lived = (1 - qx) / qx * np.log1p(part * qx / (1 - qx))
        return np.where(qx == 0, part, np.where(qx == 1, 0.0, lived))


def spread_over_years(times: np.ndarray, amounts: np.ndarray, size: int) -> np.ndarray:
    """Share each amount between the whole years on either side of its time.

    With survival linear within each year, the expected sum paid is then one dot product with the
    survival at whole years 0 to size - 1, however often the payments fall.
    """
    times = np.minimum(times, size - 1)
    year = np.minimum(times.astype(int), size - 2)
    part = times - year
    return np.bincount(year, amounts * (1 - part), size) + np.bincount(year + 1, amounts * part, size)


def blocks(count: int, tables: int) -> list[slice]:
    """Slices of `count` payment dates, short enough to keep memory low."""
    step = max(1, _BLOCK // tables)
    return [slice(start, start + step) for start in range(0, count, step)]


def warn_if_cut_short(share: float, age: float, last_age: int) -> None:
    """Warn when a value depends on what happens after a table's last age."""
    if share > NOTABLE_SURVIVAL:
        warn(
            f"The table ends at age {last_age}, which {share:.1%} of lives aged {age:g} outlive. They are "
            f"taken to die at {last_age + 1}, so annuities and expectancies come out too low. "
            "Extend the table to older ages, or set its last q to 1 to confirm that it ends there.",
            DataWarning,
        )
