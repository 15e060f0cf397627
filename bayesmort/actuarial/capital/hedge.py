"""The price of some hedging contracts, the notionals that minimise variance, and the risk that remains."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.capital.book import Book
from bayesmort.actuarial.capital.instruments import IndemnitySwap, Index, IndexContract, IndexSwap, Instrument
from bayesmort.actuarial.inputs import is_number
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataError, OptionError
from bayesmort.summaries import excess_at_risk, level_label, rounded, with_error

_FOLDS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Hedge(Displayed):
    """A book with some hedging contracts, as `BookValue.hedge` returns it.

    Attributes
    ----------
    instruments : DataFrame
        A row for each contract. `notional` is the amount held. For a notional of 1, `fixed_leg` is the fair
        present value of the fixed payments, `forward_rate` is a forward's fair fixed rate, and `price` is the
        fixed leg with the risk margin. `cost` is the margin that the hedger pays on the whole notional.
    effect : DataFrame
        For the "systematic" risk, and the "total" with individual deaths: `sd` and `capital` without the
        hedge, `hedged_sd` and `hedged_capital` with it, the shares `variance_reduction` and
        `capital_reduction`, and the errors `mcse_capital` and `mcse_hedged_capital`.
    hedged : DataArray
        Draws of the book's `total`, less what the contracts pay at their fair fixed legs.
    level : float
        The level of the capital, which is that of the run-off.
    """

    instruments: pd.DataFrame
    effect: pd.DataFrame
    hedged: xr.DataArray
    level: float

    def _overview(self) -> Overview:
        notes = [
            f"Of the {risk} risk it removes {row.variance_reduction:.0%} of the variance. The "
            f"{level_label(self.level)}% run-off capital goes from "
            f"{with_error(row.capital, row.mcse_capital)} to "
            f"{with_error(row.hedged_capital, row.mcse_hedged_capital)}."
            for risk, row in self.effect.dropna().iterrows()
        ]
        title = f"Hedge with a risk margin of {rounded(self.instruments['cost'].sum(), 0)}"
        return Overview(title, table=self.instruments, notes=notes)


class _Leg(NamedTuple):
    """A floating leg's present value in each draw, without and with individual deaths, and its terms."""

    systematic: np.ndarray
    total: np.ndarray
    side: int
    forward_rate: float
    risk: float  # the sum over payments of the present value of sd × √time


def hedge(
    book: Book,
    value: np.ndarray,
    total: xr.DataArray,
    cash_flows: np.ndarray,
    instruments: Instrument | Iterable[Instrument] | None,
    notionals: Any,
    sharpe_ratio: float,
    level: float,
) -> Hedge:
    """See `BookValue.hedge`. `cash_flows` is over (year, draw)."""
    if instruments is None:
        instruments = Index(book).matching_swaps(book)
    contracts = list(instruments) if isinstance(instruments, Iterable) else [instruments]
    if not contracts or not all(isinstance(each, IndexContract | IndemnitySwap) for each in contracts):
        raise OptionError(
            "instruments",
            f"must be contracts from bayesmort.hedges, such as [IndexSwap(70)]; got {instruments!r}.",
        )
    if not is_number(sharpe_ratio) or not 0 <= sharpe_ratio <= 1:
        raise OptionError("sharpe_ratio", f"must be from 0 to 1, such as 0.25; got {sharpe_ratio!r}.")
    risks = {"systematic": np.broadcast_to(value, total.size), "total": total.values.ravel()}
    legs = _legs(book, contracts, risks["systematic"], risks["total"], cash_flows)
    fair, side = np.array([leg.systematic.mean() for leg in legs]), np.array([leg.side for leg in legs])
    gains = {name: side * (np.column_stack([getattr(leg, name) for leg in legs]) - fair) for name in risks}
    if notionals is None:
        # Individual deaths are independent of every index, so they would add only noise to its notional.
        chosen_on = "total" if IndemnitySwap() in contracts else "systematic"
        amounts, held = _minimum_variance(gains[chosen_on], risks[chosen_on])
    else:
        amounts = held = _checked(notionals, len(contracts))
    hedged = {name: risks[name] - (held * gains[name]).sum(axis=1) for name in risks}
    margin = sharpe_ratio * np.array([leg.risk for leg in legs])
    table = {
        "notional": amounts,
        "forward_rate": [leg.forward_rate for leg in legs],
        "fixed_leg": fair,
        "price": fair + side * margin,
        "cost": amounts * margin,
    }
    return Hedge(
        pd.DataFrame(table, pd.Index(map(repr, contracts), name="instrument")),
        pd.DataFrame.from_dict({name: _effect(risks[name], hedged[name], level) for name in risks}, "index"),
        total.copy(data=hedged["total"].reshape(total.shape)).rename("hedged"),
        level,
    )


def _legs(
    book: Book, contracts: Sequence[Instrument], value: np.ndarray, total: np.ndarray, cash_flows: np.ndarray
) -> list[_Leg]:
    def risk(times: np.ndarray, payments: np.ndarray) -> float:
        return float(book.terms.discount(times) * np.sqrt(times) @ payments.std(axis=1))

    legs = []
    for contract in contracts:
        if isinstance(contract, IndexContract):
            (times, payments), side = Index(book).floating(contract)
            worth = book.terms.discount(times) @ payments
            rate = np.nan if isinstance(contract, IndexSwap) else float(payments.mean())
            legs.append(_Leg(worth, worth, side, rate, risk(times, payments)))
        else:
            times = np.arange(len(cash_flows)) + book.terms.times.mean()
            legs.append(_Leg(value, total, 1, np.nan, risk(times, cash_flows)))
    return legs


def _minimum_variance(gains: np.ndarray, liability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The notionals from all draws, and over (draw, contract) those chosen without that draw's fold."""
    count, contracts = gains.shape
    if count < _FOLDS * contracts:
        raise DataError(
            f"{count:,} draws are too few for {contracts} notionals. Use {_FOLDS * contracts:,} or more."
        )
    scale = np.where(np.ptp(gains, axis=0) > 0, gains.std(axis=0), np.inf)

    def chosen(rows: np.ndarray) -> np.ndarray:
        x, y = gains[rows] / scale, liability[rows]
        return np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0] / scale

    fold = np.arange(count) * _FOLDS // count
    return chosen(fold >= 0), np.array([chosen(fold != left_out) for left_out in range(_FOLDS)])[fold]


def _checked(notionals: Any, count: int) -> np.ndarray:
    amounts = list(notionals) if np.ndim(notionals) == 1 else [notionals]
    if len(amounts) != count or not all(map(is_number, amounts)):
        raise OptionError(
            "notionals", f"must be a number for each of the {count} contracts; got {notionals!r}."
        )
    return np.array(amounts, dtype=float)


def _effect(before: np.ndarray, after: np.ndarray, level: float) -> dict[str, float]:
    if np.ptp(after) <= 1e-9 * abs(before).max():  # a perfect hedge leaves only rounding
        after = np.zeros(len(after))
    (capital, error), (remaining, remaining_error) = (excess_at_risk(each, level) for each in (before, after))
    sd, hedged_sd = (float(each.std(ddof=1)) if np.ptp(each) else 0.0 for each in (before, after))
    return {
        "sd": sd,
        "hedged_sd": hedged_sd,
        "variance_reduction": 1 - (hedged_sd / sd) ** 2 if sd else np.nan,
        "capital": capital,
        "hedged_capital": remaining,
        "capital_reduction": 1 - remaining / capital if capital else np.nan,
        "mcse_capital": error,
        "mcse_hedged_capital": remaining_error,
    }
