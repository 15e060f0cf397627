"""What a valuation found, and the sheets of its workbook."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from bayesmort.actuarial.capital.hedge import Hedge
from bayesmort.actuarial.capital.instruments import IndemnitySwap
from bayesmort.actuarial.portfolio.bases import Comparison
from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.actuarial.risk import risk_table
from bayesmort.errors import DataError
from bayesmort.experience import Scheme
from bayesmort.report.layout import versions
from bayesmort.report.workbook import AMOUNT, SHARE, Sheet

ONE_YEAR, RUN_OFF = "one year, with individual deaths", "run-off, with individual deaths"


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that the page and the workbook of a valuation show. What does not apply is None.

    `day` says when the book was valued, and `capital` is at the confidence `level`. `members` is personal
    data, and is there only on request. `inputs` holds the SHA-256 digest of each file that was read.
    """

    title: str
    day: str
    result: BookValue
    level: float
    capital: pd.DataFrame
    variance: pd.DataFrame
    hedges: Mapping[str, Hedge]
    sensitivities: Comparison | None
    scheme: Scheme | None
    groups: pd.DataFrame | None
    members: pd.DataFrame | None
    assumptions: Mapping[str, str]
    command: str
    inputs: Mapping[str, str]


def usual_hedges(result: BookValue, level: float) -> dict[str, Hedge]:
    """Swaps on an index, where there is one, and a swap on the book. A fixed table can price neither."""
    hedges = {}
    if result.value.size > 1 and result.best_estimate:
        with suppress(DataError):  # the reference is a fixed table, or the draws are a handful
            hedges["Swaps on a population index"] = result.hedge(level=level)
        hedges["A swap on the members themselves"] = result.hedge(IndemnitySwap(), 1, level=level)
    return hedges


def sheets(study: Study, warnings: Sequence[str]) -> list[Sheet]:
    result, level = study.result, f"{100 * study.level:g}%"
    summary = {
        **{f"Warning {number}": warning for number, warning in enumerate(warnings, 1)},
        "Members": result.lives,
        "Best estimate": result.best_estimate,
        f"One-year capital at {level}": study.capital.loc[ONE_YEAR, "capital"],
        "Monte Carlo error of the one-year capital": study.capital.loc[ONE_YEAR, "mcse"],
        f"Run-off capital at {level}": study.capital.loc[RUN_OFF, "capital"],
        "Monte Carlo error of the run-off capital": study.capital.loc[RUN_OFF, "mcse"],
        f"Cost of a {result.stress_label}": study.capital.loc["stress", "capital"],
    }
    scheme, sensitivities = study.scheme, study.sensitivities
    effects = {name: each.effect.loc["total"] for name, each in study.hedges.items()}
    contracts = {name: each.instruments.drop(columns="forward_rate") for name, each in study.hedges.items()}
    tables = {
        "Populations": ("The value of each population's benefits.", risk_table(result.by_population, ())),
        "Groups": ("pv01 is the fall in value when interest rises by 0.01 points.", study.groups),
        "Capital": (
            f"Above the best estimate, at {level}. mcse is Monte Carlo error. Empty means not measured.",
            study.capital.rename_axis("risk"),
        ),
        "Sources of risk": ("The variance of the value actually paid.", study.variance.rename_axis("source")),
        "Hedges": (
            f"The risk over the run-off, with individual deaths. Capital is at {level}.",
            pd.DataFrame(effects).T.rename_axis("hedge") if effects else None,
        ),
        "Contracts": (
            "fixed_leg and price are for a notional of 1. cost is an assumed risk margin, and not a quote.",
            pd.concat(contracts, names=["hedge"]) if contracts else None,
        ),
        "Cash flows": ("Expected payments, not discounted.", risk_table(result.cash_flows, ())),
        "Experience": (
            "Actual and expected deaths in five-year age bands, with the 95% interval of their ratio.",
            scheme.actual_to_expected(["population", "age"], age_band=5) if scheme else None,
        ),
        "Sensitivities": (
            "Each row changes one thing. mcse is the change's Monte Carlo error. Capital is for the run-off.",
            sensitivities.table if sensitivities else None,
        ),
        "Interest": (
            "The value with a shift added to every spot rate.",
            result.interest_sensitivity().rename(columns={"change": "share"}),
        ),
        "Members": ("Each member's value. This sheet is personal data.", study.members),
    }
    amount = AMOUNT if result.best_estimate >= 10_000 else f"{AMOUNT}.00"
    special = dict.fromkeys(["share", "ratio", "lower", "upper"], SHARE) | {"duration": "0.0"}
    special |= dict.fromkeys(["variance_reduction", "capital_reduction"], SHARE)
    special |= dict.fromkeys(["lives", "draws_needed"], AMOUNT)
    special |= dict.fromkeys(["fixed_leg", "price"], f"{AMOUNT}.00")
    digests = {f"SHA-256 of {name}": digest for name, digest in study.inputs.items()}
    return [
        Sheet("Summary", f"{study.title}. {study.day}".strip(), _named(summary), {"value": amount}),
        *(
            Sheet(name, note, table, dict.fromkeys(table, amount) | special)
            for name, (note, table) in tables.items()
            if table is not None
        ),
        Sheet("Assumptions", "What the values rest on.", _named(study.assumptions)),
        Sheet(
            "Reproduce",
            "With the same files and versions, the command gives the same numbers.",
            _named({"Command": study.command, "Versions": versions(), **digests}),
        ),
    ]


def _named(values: Mapping[str, object]) -> pd.DataFrame:
    return pd.Series(values, dtype=object).rename_axis("item").to_frame("value")
