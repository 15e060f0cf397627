"""What the results say, in plain words."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.dataset import describe_data
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.report import names
from bayesmort.report.longevity import Longevity
from bayesmort.report.tables import CHOSEN_ON
from bayesmort.validation import CrossValidation
from bayesmort.validation.life_values import PENSION_AGE

_SOURCES = {
    "parameters": "the fitted parameters",
    "drift": "the pace of improvement",
    "shocks": "year-to-year chance",
    "misfit": "the model's misfit",
}
_STARTS = {"the filtered rates": "the latest rates, less their chance variation"}
# Coverage is judged by how many more, or fewer, rates fall outside an interval than should.
_TOO_MANY_MISSES, _TOO_FEW_MISSES = 1.6, 0.4


def subject(data: xr.Dataset) -> str:
    """The data in a line, with the sex where the labels leave it out."""
    sexes = set(data["sex"].values) if "sex" in data.coords else set()
    return describe_data(data) + (f"; {sexes.pop()}s" if sexes in ({"female"}, {"male"}) else "")


def folds(cv: CrossValidation) -> str:
    first, last, count = cv.folds[0], cv.folds[-1], len(cv.folds)
    ahead = "1 year" if len(first.test) == 1 else f"up to {len(first.test)} years"
    tested = "-".join(map(str, dict.fromkeys([first.test[0], last.test[-1]])))
    return f"{count} {'fold' if count == 1 else 'folds'} testing {tested}, {ahead} ahead, seed {cv.seed}"


def convergence(fit: Fit) -> str:
    checks = fit.diagnostics
    if not checks.converged:
        verdict = "The fit has NOT converged, so do not rely on its numbers"
    else:
        verdict = "The fit converged"
    if not np.isnan(checks.max_rhat):
        return (
            f"{verdict}: R-hat at most {checks.max_rhat:.3f}, effective sample size at least "
            f"{checks.min_ess:,.0f}, {checks.divergences} divergences."
        )
    if not np.isnan(checks.min_ess):
        return f"{verdict}: effective sample size at least {checks.min_ess:,.0f}."
    nature = {
        "laplace": " Its draws come from a normal approximation to the posterior.",
        "mle": " It is a point estimate, so intervals leave out the uncertainty of the age pattern.",
    }
    return f"{verdict}.{nature.get(fit.method, '')}"


def comparison(cv: CrossValidation, used: str) -> str:
    ranking = cv.compare(of=CHOSEN_ON)
    if len(ranking) == 1:
        return f"Only the {names.model(used)} model was scored, so another might do better."
    (best, second), used = map(names.model, ranking.index[:2]), names.model(used)
    gap, error, crps = ranking.iloc[1][["difference", "se", "crps"]]
    if np.isnan(error):
        weight = "The test years are too few to tell whether that is chance."
    elif gap > 2 * error:
        weight = "That is more than twice its standard error."
    else:
        weight = "That is within twice its standard error, and may be chance."
    choice = f"The forecast uses the {used} model" + (
        "." if used == best else ", since a baseline is only a yardstick."
    )
    margin = "less than 0.1%" if gap < crps / 1000 else f"{gap / crps:.1%}"
    return (
        f"The {best} model forecast the unseen years best, with an error (CRPS of log rates) "
        f"{margin} below that of the {second} model. {weight} {choice}"
    )


def too_narrow(cv: CrossValidation, used: str) -> bool:
    return max((1 - share) / (1 - level) for level, share in _coverage(cv, used).items()) > _TOO_MANY_MISSES


def calibration(cv: CrossValidation, used: str) -> str:
    held, cells = _coverage(cv, used), cv.scores().loc[used, "cells"]
    facts = _listed(f"its {100 * level:g}% intervals held {share:.1%}" for level, share in held.items())
    if too_narrow(cv, used):
        verdict = "They were too narrow, so the risk may be greater than the forecast shows."
    elif min((1 - share) / (1 - level) for level, share in held.items()) < _TOO_FEW_MISSES:
        verdict = "They were wider than they needed to be."
    else:
        verdict = "That is about what they should hold."
    return f"Of the {cells:,.0f} rates that the {names.model(used)} model had not seen, {facts}. {verdict}"


def forecast(forecast: Forecast) -> str:
    rules: dict[str, list[str]] = {}
    for index, rule in forecast.dynamics.items():
        rules.setdefault(rule, []).append(index)
    parts = []
    if len(weights := forecast.weights) > 1:
        parts.append(f"Stacked from {_listed(f'{model} ({share:.0%})' for model, share in weights.items())}.")
    if rules:
        named = (
            f"{rule} for {_listed(of) if len(of) < 4 else f'{len(of)} indices'}" for rule, of in rules.items()
        )
        parts.append(f"Dynamics: {'; '.join(named)}.")
    sources = _listed(_SOURCES[source] for source in forecast.sources if source in _SOURCES)
    parts.append(f"The intervals allow for {sources}." if sources else "The rates carry no uncertainty.")
    return " ".join(parts)


def assumptions(forecast: Forecast) -> list[str]:
    return [f"{name}: {words}" for name, words in assumed(forecast).items()]


def assumed(forecast: Forecast) -> dict[str, str]:
    """What a forecast assumes, by name."""
    return {
        name.capitalize(): f"{_STARTS.get(words, words)}." for name, words in forecast.assumptions.items()
    }


def improvement(forecast: Forecast) -> str:
    """The improvement from the forecast's first year to its last, so that the jump-off plays no part."""
    first, last = forecast.years[0], forecast.years[-1]
    if first == last:
        return f"The forecast covers {first} alone."
    ends = [np.log(forecast.rates.sel(year=year).median(["chain", "draw"]).values) for year in (first, last)]
    yearly, ages = (ends[1] - ends[0]) / (last - first), forecast.data["age"].values
    groups = {f"at ages {max(PENSION_AGE, ages[0])} and over": ages >= PENSION_AGE}
    groups[f"below {PENSION_AGE}"] = ages < PENSION_AGE
    changes = {words: np.expm1(yearly[:, kept].mean()) for words, kept in groups.items() if kept.any()}
    said = (
        f"{'falling' if x < 0 else 'rising'} by {abs(x):.1%} a year {words}" for words, x in changes.items()
    )
    return f"From {first} to {last}, the median forecast has death rates {', and '.join(said)}."


def expectancy(values: Longevity) -> str:
    table = values.expectancies
    cohort = table.loc[table["basis"] == "cohort", "mean"]
    years = _range(cohort, " years")
    return f"For those aged {values.age} at the start of {values.year}, life expectancy is {years}."


def annuity(values: Longevity) -> str:
    table = values.annuities
    value = f"An annuity of 1 a year for life from age {values.age} is worth {_range(table['mean'], '')}."
    if np.isnan(margin := (table["var_99.5"] / table["mean"] - 1).max()):
        return value
    most = "" if len(table) == 1 else "up to "
    return f"{value} To cover 99.5% of the simulated futures takes {most}{margin:.1%} more."


def payments(terms: Mapping[str, Any]) -> str:
    interest, frequency = terms["interest"], terms["frequency"]
    if isinstance(interest, Mapping) and len(interest) > 5:
        rate = f"a curve of {len(interest)} spot rates to {max(interest):g} years"
    elif isinstance(interest, Mapping):
        rate = "spot rates of " + _listed(f"{100 * r:g}% at {t:g} years" for t, r in sorted(interest.items()))
    else:
        rate = f"{100 * interest:g}% interest"
    often = {1: "yearly", 4: "quarterly", 12: "monthly"}.get(frequency, f"{frequency} times a year")
    growth = f", indexed by {100 * terms['indexation']:g}% a year" if terms["indexation"] else ""
    return f"Paid {often} in {'advance' if terms['timing'] == 'due' else 'arrears'}{growth}, at {rate}."


def _coverage(cv: CrossValidation, used: str) -> dict[float, float]:
    scores = cv.scores().loc[used]
    return {level: scores[f"coverage_{100 * level:g}"] for level in cv.levels}


def _range(means: Any, unit: str) -> str:
    if len(means) == 1:
        return f"{means.iloc[0]:.2f}{unit}"
    low, high = (
        f"{value:.2f}{unit} for {label}" for label, value in means.sort_values().iloc[[0, -1]].items()
    )
    return f"{low} and {high}" + ("" if len(means) == 2 else ", with the other populations in between")


def _listed(items: Iterable[str]) -> str:
    *most, last = list(items) or [""]
    return f"{', '.join(most)} and {last}" if most else last
