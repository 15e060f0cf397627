"""The page about a valuation, for readers who are not statisticians."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayesmort import plot
from bayesmort.experience import Scheme
from bayesmort.report import names
from bayesmort.report.layout import Section, figure, page
from bayesmort.report.study import ONE_YEAR, RUN_OFF, Study
from bayesmort.summaries import error_of_mean, rounded

_RISKS = {
    ONE_YEAR: "Over one year",
    "one year": "– without individual chance",
    "one year: deaths": "– the year's death rates alone",
    "one year: revision": "– a revised forecast alone",
    RUN_OFF: "Over the whole run-off",
    "run-off": "– without individual chance",
}
_SOURCES = {
    "trend": "How fast mortality will improve",
    "level": "How high mortality is today",
    "basis": "The scheme drifting from its reference",
    "individual": "The chance of who dies when",
}
_STANDARD_STRESS = 0.2
_MAX_ROWS = 40
_PERIOD = 10  # years of payments in a row
_LAST_SHARE = 0.99  # the last row of payments takes in all after this share of them
_LARGE_BOOK = 1e7  # from this best estimate on, amounts are in millions
_FIGURES = 4  # significant ones, in the best estimate


def render(study: Study, warnings: Callable[[], Sequence[str]]) -> str:
    """The page. `warnings` is asked last, so that any from drawing the figures stand at the top too."""
    result = study.result
    sections = [
        *_best_estimate(study),
        *_capital(study),
        *_hedges(study),
        _cash_flows(study),
        _experience(study.scheme),
        *_sensitivities(study),
        Section(
            "Assumptions",
            "The values rest on these assumptions.",
            [f"{name}: {text}" for name, text in study.assumptions.items()],
        ),
    ]
    members = f"{result.lives:,} {'member' if result.lives == 1 else 'members'}"
    return page(
        study.title,
        f"The value and longevity risk of the benefits of {members}. {study.day} Amounts are in the currency "
        f"of the member file{', and m stands for millions' * (result.best_estimate >= _LARGE_BOOK)}.",
        sections,
        warnings(),
        study.command,
        headline=_headline(study),
        inputs=[f"The SHA-256 digest of {name} is {digest}." for name, digest in study.inputs.items()],
    )


def _headline(study: Study) -> list[tuple[str, str, str]]:
    result, level = study.result, f" at {100 * study.level:g}%"
    chance = "" if result.value.size > 1 else ", from individual chance alone"
    tiles = [("Best estimate", _money(study, result.best_estimate), "The expected present value")]
    for row, name, scope in (
        (ONE_YEAR, "One-year capital", level + chance),
        (RUN_OFF, "Run-off capital", level + chance),
        ("stress", f"A {result.stress_label}", ""),
    ):
        capital, error = study.capital.loc[row, ["capital", "mcse"]]
        if np.isfinite(capital):
            share = _share(study, capital, error)
            tiles.append((name, _money(study, capital, error), f"{share} of the best estimate{scope}"))
    return tiles


def _best_estimate(study: Study) -> list[Section]:
    result, best, money = study.result, study.result.best_estimate, partial(_money, study)
    lead = f"The benefits have an expected present value of {_money(study, best)}."
    if best:
        lead += f" Weighted by their value, the payments fall due in {result.duration:.1f} years on average."
    draws = result.value.values.ravel()
    note = "A spouse's pension counts with the member's."
    if draws.size > 1:
        error = float(error_of_mean(draws))
        note += f" The value is the mean of {draws.size:,} simulated futures, {rounded(best, 0)}, with a "
        note += f"simulation error of {rounded(error, error)}."
    values = result.by_population.to_series().groupby("population", sort=False).mean()
    table = {"best estimate": values.map(money), "share": values.map(partial(_share, study))}
    sections = [Section("Best estimate", lead, table=_table(table, "population"), note=note)]
    if (groups := study.groups) is not None:
        columns = {
            "members": groups["lives"].map("{:,}".format),
            "pensions a year": groups["amount"].map(money),
            "best estimate": groups["value"].map(money),
        }
        name = " and ".join(map(str, groups.index.names))
        more = f"The workbook has all {len(groups):,} groups." if len(groups) > _MAX_ROWS else ""
        sections.append(Section("", f"By {name}:", table=_table(columns, name).head(_MAX_ROWS), note=more))
    return sections


def _capital(study: Study) -> list[Section]:
    result, odds = study.result, f"{1 / (1 - study.level):,.0f}"
    rows = study.capital.rename(_RISKS | {"stress": f"A {result.stress_label}"})
    rows = rows.iloc[study.capital.index.get_indexer([*_RISKS, "stress"])].dropna(subset="capital")
    pairs = rows[["capital", "mcse"]].to_numpy()
    table = pd.DataFrame(
        {
            "capital": [_with_error(study, *pair) for pair in pairs],
            "share": [_share(study, *pair) for pair in pairs],
        },
        rows.index.rename("risk"),
    )
    lead = (
        f"Capital is the amount above the best estimate that is exceeded once in {odds} times. The one-year "
        "figure covers what the next year can bring: fewer deaths, and a forecast that is revised in their "
        "light. The run-off figure covers everything until the last pension is paid."
    )
    if result.stress == _STANDARD_STRESS:
        lead += f" A {result.stress_label} is the standard test of Solvency II."
    if result.value.size == 1:
        lead += (
            " The mortality here is fixed, so both hold only the chance of who dies when. The risk that the "
            "mortality itself is wrong is not measured, and in a large scheme it is the greater risk."
        )
    elif study.scheme and not study.variance.loc["trend", "variance"]:
        lead += " Improvement follows a fixed table here, so the risk that it will be faster is not measured."
    note = (
        "The parts do not add up, because they seldom go badly together. Interest, inflation and the choice "
        "of model are taken as certain. The ± is the standard error of the simulation."
    )
    needed = study.capital.loc[[ONE_YEAR, RUN_OFF], "draws_needed"].max()
    if 1 < result.value.size < needed:
        note += f" About {needed:,.0f} simulated futures would bring it down to 5% of the capital."
    draw = partial(plot.value, result, level=study.level, title="The cost over the whole run-off")
    figures = [figure("The distribution of the cost over the run-off", draw)]
    sections = [Section("Capital", lead, table=table, note=note, figures=figures)]
    shares = study.variance["share"].drop("total")
    shares = shares[shares.fillna(0) != 0].sort_values(ascending=False).rename(_SOURCES)
    if len(shares) > 1:
        lead = f"The largest source of risk over the run-off is {shares.index[0].lower()}."
        table = _table({"share of the variance": shares.map("{:z.0%}".format)}, "source")
        sections.append(Section("What drives the risk", lead, table=table))
    return sections


def _hedges(study: Study) -> list[Section]:
    if not study.hedges:
        return []
    effects = pd.DataFrame({name: each.effect.loc["total"] for name, each in study.hedges.items()}).T
    costs = pd.Series({name: each.instruments["cost"].sum() for name, each in study.hedges.items()})
    pairs = effects[["hedged_capital", "mcse_hedged_capital"]].to_numpy()
    left = [_with_error(study, capital, error) if capital else "none" for capital, error in pairs]
    columns = {
        "variance removed": effects["variance_reduction"].map("{:z.0%}".format),
        "run-off capital left": pd.Series(left, costs.index),
        "risk margin": costs.map(partial(_share, study)),
    }
    lead = (
        "In a longevity swap the scheme pays fixed amounts, and receives amounts that rise if people live "
        "longer. A swap on its own members removes all the risk above. Swaps on an index remove only the "
        "part that the scheme shares with the whole population."
    )
    note = (
        "The risk margin is what the other side might charge, as a share of the best estimate. It is an "
        "illustration, and not a quote. Expenses and the risk of default are left out. The workbook lists "
        "the contracts."
    )
    return [Section("What a hedge would remove", lead, table=_table(columns, "hedge"), note=note)]


def _cash_flows(study: Study) -> Section:
    flows = study.result.cash_flows
    means = flows.mean([dim for dim in flows.dims if dim != "year"]).to_series()
    last = int((means.cumsum() < _LAST_SHARE * means.sum()).sum()) // _PERIOD * _PERIOD
    periods = [*(means.iloc[start : start + _PERIOD] for start in range(0, last, _PERIOD)), means.iloc[last:]]
    money = partial(_money, study)
    sums = pd.Series({f"{each.index[0]} to {each.index[-1]}": each.sum() for each in periods})
    return Section(
        "Cash flows",
        f"The payments are expected to be {money(means.iloc[0])} in the first year, and to be highest in "
        f"{means.idxmax()}. They come to {money(means.sum())} in all, before discounting.",
        table=_table({"expected payments": sums.map(money)}, "years"),
        figures=[figure("The expected payments in each year", partial(plot.cash_flows, study.result))],
    )


def _experience(scheme: Scheme | None) -> Section:
    if scheme is None:
        return Section(
            "Experience",
            "This valuation includes no study of the scheme's own deaths. Members of pension schemes often "
            "outlive the general population, and the capital does not allow for such a difference.",
        )
    whole, years = scheme.actual_to_expected().iloc[0], scheme.data["year"].values
    rows = scheme.actual_to_expected("population")
    columns = {name: rows[name].map("{:,.0f}".format) for name in ("actual", "expected")}
    columns["ratio"] = rows.apply("{0.ratio:.0%} ({0.lower:.0%} to {0.upper:.0%})".format, axis=1)
    weighted = " Each death is weighted by its pension." if (scheme.data["dispersion"] != 1).any() else ""
    return Section(
        "Experience",
        f"From {years[0]} to {years[-1]}, the scheme's deaths were {whole['ratio']:.0%} of those expected on "
        f"the reference mortality, with a 95% interval of {whole['lower']:.0%} to {whole['upper']:.0%}. The "
        "valuation follows this experience as far as the number of deaths allows.",
        table=_table(columns, "population"),
        note=f"Actual and expected deaths, and their ratio with its 95% interval.{weighted}",
        figures=[figure("Actual over expected deaths by age", partial(plot.experience, scheme))],
    )


def _sensitivities(study: Study) -> list[Section]:
    def table(values: pd.Series, errors: np.ndarray, name: str) -> pd.DataFrame:
        changes = values - study.result.best_estimate
        shown = [
            "+" * (each > 0) + _money(study, each, error) for each, error in zip(changes, errors, strict=True)
        ]
        columns = {"change": pd.Series(shown, values.index), "share": changes.map(partial(_share, study))}
        return _table(columns, name)

    sections = []
    if comparison := study.sensitivities:
        rows = comparison.table.iloc[1:]
        sections.append(
            Section(
                "Sensitivities",
                "Each row changes the mortality, and shows how far the best estimate moves.",
                table=table(rows["value"], rows["mcse"].to_numpy(), "basis"),
                figures=[figure("The change in value on each basis", partial(plot.bases, comparison))],
            )
        )
    shifted = study.result.interest_sensitivity()["value"]
    shifted = shifted.rename(
        lambda shift: f"{100 * abs(shift):.1f} points {'higher' if shift > 0 else 'lower'}"
    )
    lead = "A change in every rate of interest moves the best estimate as follows."
    title = "" if sections else "Sensitivities"
    return [*sections, Section(title, lead, table=table(shifted, np.zeros(len(shifted)), "interest"))]


def _money(study: Study, value: float, error: float = 0) -> str:
    """An amount in the page's one unit, no finer than its error or the best estimate's leading figures."""
    best, (unit, suffix) = study.result.best_estimate, _unit(study)
    # A small part of a large book keeps two figures of its own.
    finest = min(_last_place(best, _FIGURES), _last_place(value or best, 2))
    return rounded(value / unit, max(finest, error) / unit) + suffix


def _last_place(value: float, figures: int) -> float:
    return 10.0 ** (np.floor(np.log10(abs(value) or 1)) + 1 - figures)


def _with_error(study: Study, value: float, error: float) -> str:
    if not error > 0:
        return _money(study, value)
    unit, suffix = _unit(study)
    return " ± ".join(rounded(each / unit, error / unit) + suffix for each in (value, error))


def _unit(study: Study) -> tuple[float, str]:
    return (1e6, "m") if study.result.best_estimate >= _LARGE_BOOK else (1, "")


def _share(study: Study, value: float, error: float = 0) -> str:
    """A share of the best estimate, to a tenth of a per cent unless its error is larger."""
    best = study.result.best_estimate
    return f"{value / best:z.{0 if error >= best / 100 else 1}%}" if best else ""


def _table(columns: dict[str, pd.Series], name: str) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    labels = [
        ", ".join(map(str, label)) if isinstance(label, tuple) else names.population(str(label))
        for label in table.index
    ]
    return table.set_axis(pd.Index(labels, name=name))
