"""Finding the years that would distort a forecast, in the age-standardised mortality.

A shock is a run of recent years above the trend of the years before. An outlier is a year far from its
neighbours, as when deaths are still being reported. A shock is not also called an outlier.
"""

from collections.abc import Iterator

import numpy as np

from bayesmort.errors import DataWarning, ForecastWarning, Message, Option, warn
from bayesmort.inference.estimate import Estimate
from bayesmort.models.observation.cells import Cells
from bayesmort.summaries import robust_sd

# Shocks are sought in the last years only, against the mean and sd of so many yearly changes before them.
_RECENT_YEARS, _MIN_HISTORY, _MAX_HISTORY = 5, 8, 30
# A shock starts 3 sd above the trend and lasts while 2 sd above. A hard winter stays under 5%.
_SHOCK_STARTS, _SHOCK_LASTS, _MIN_EXCESS = 3, 2, 0.05
# An outlier is this many robust sd from its nearest years, in a series that is long enough to tell.
_DEVIATIONS, _NEIGHBOURS, _MIN_YEARS = 3.5, 6, 6
# The last year sets the start of a forecast, so a smaller gap matters there.
_MIN_GAP_LAST, _MIN_GAP_EARLIER = 0.06, 0.25


def warn_of_unusual_years(estimate: Estimate) -> None:
    cells, declared = estimate.undeclared_cells, estimate.shock_years
    excess = _recent_excess(cells)
    # The forecast expects some of a declared excess in the run-off years, though not more than there was.
    expected = max(_recent_excess(estimate.all_cells).get(year, 0) for year in declared) if declared else 0
    suspects = {
        year: size for year, size in excess.items() if year not in estimate.run_off_years or size > expected
    }
    if suspects:
        _warn_of_shock(suspects, declared)
    allowed = dict.fromkeys(estimate.run_off_years, 1 + _MIN_GAP_EARLIER) | dict.fromkeys(excess, np.inf)
    _warn_of_outliers(cells, allowed)


def _recent_excess(cells: Cells) -> dict[int, float]:
    """The log excess of those of the last years whose mortality jumps well above the earlier trend."""
    seen = np.flatnonzero(cells.observed.any((0, 1)))
    level = np.concatenate([[0], np.cumsum(_overall_changes(cells, seen))])
    suspects: dict[int, float] = {}
    base = max(len(seen) - _RECENT_YEARS, _MIN_HISTORY) - 1
    for at in range(base + 1, len(seen)):
        steps = (np.diff(level[: base + 1]) / np.diff(seen[: base + 1]))[-_MAX_HISTORY:]
        gap = seen[at] - seen[base]
        excess = level[at] - level[base] - steps.mean() * gap
        # The step before may have been a dip that has merely been undone.
        excess = min(excess, level[at] - level[base - 1] - steps.mean() * (seen[at] - seen[base - 1]))
        if excess > max(_MIN_EXCESS, (_SHOCK_LASTS if suspects else _SHOCK_STARTS) * steps.std(ddof=1)):
            suspects[int(cells.years[seen[at]])] = excess
        elif not suspects:
            base = at
    return suspects


def _warn_of_shock(suspects: dict[int, float], declared: tuple[int, ...]) -> None:
    warn(
        Message(
            f"Mortality in {', '.join(map(str, suspects))} is up to {np.expm1(max(suspects.values())):.0%} "
            "above the earlier trend, and will bend the drift and the start of a forecast. If it was a "
            "passing shock, fit with ",
            Option("shock_years", sorted({*declared, *suspects})),
            ".",
        ),
        ForecastWarning,
    )


def _overall_changes(cells: Cells, seen: np.ndarray) -> np.ndarray:
    """The log change in age-standardised mortality between the observed years."""
    before, after = seen[:-1], seen[1:]
    size = np.minimum(cells.size[..., before], cells.size[..., after])
    deaths = [(size * cells.rate[..., years]).sum((0, 1)) + 1e-300 for years in (before, after)]
    return np.log(deaths[1] / deaths[0])


def _warn_of_outliers(cells: Cells, allowed: dict[int, float]) -> None:
    """Warn of years far below their neighbours, and of a last year above them by more than is `allowed`."""
    deaths = cells.size * cells.rate
    usual = deaths.sum(-1, keepdims=True) / np.maximum(cells.size.sum(-1, keepdims=True), 1e-300)
    actual, expected = deaths.sum(1), (cells.size * usual).sum(1)
    series = {f" in {str(label)!r}": (actual[at], expected[at]) for at, label in enumerate(cells.populations)}
    if len(series) > 1:
        # A sum over a changing set of populations would jump on its own.
        series[""] = (actual.sum(0), expected.sum(0) * (expected > 0).all(0))
    odd = [
        (ratio, int(cells.years[at]), place)
        for place, totals in series.items()
        for at, ratio in _outliers(*totals, cells.counted)
        if not 1 <= ratio <= allowed.get(cells.years[at], 1)
    ]
    if not odd:
        return
    ratio, year, place = max(odd, key=lambda one: abs(one[0] - 1))
    years = sorted({one[1] for one in odd} - {year})
    also = f" Look at {', '.join(map(str, years))} too." if years else ""
    side, advice = (
        ("below", "If its deaths are incomplete or reported late")
        if ratio < 1
        else (
            "above",
            Message(
                "If it was a passing shock, add it to ",
                Option("shock_years"),
                ". If its figures are mistaken",
            ),
        )
    )
    warn(
        Message(
            f"Mortality{place} in {year} is about {abs(ratio - 1):.0%} {side} that of nearby years, and will "
            "distort a forecast. ",
            advice,
            f", leave the year out or mark it as missing.{also}",
        ),
        DataWarning,
    )


def _outliers(actual: np.ndarray, expected: np.ndarray, counted: bool) -> Iterator[tuple[int, float]]:
    """The place of each odd year, and its ratio to its neighbours once the trend is taken out."""
    seen = np.flatnonzero(expected > 0)
    level = actual[seen] / expected[seen]
    if (positive := level > 0).sum() < _MIN_YEARS:
        return
    drift = np.median(np.diff(np.log(level[positive])) / np.diff(seen[positive]))
    detrended = level * np.exp(-drift * seen)
    # Square roots, unlike logarithms, take a year without deaths.
    root = np.sqrt(detrended)
    steps = 4 * np.diff(root) / np.maximum(root[1:] + root[:-1], 1e-300)
    # A scale that is estimated from few steps may be too small, so it is inflated.
    usual_step = robust_sd(steps) * (1 + 8 / len(steps))
    for at, place in enumerate(seen):
        nearest = np.argsort(abs(seen - place), kind="stable")[1 : _NEIGHBOURS + 1]
        # Passing over the extremes keeps two odd years from hiding each other.
        low, *_, high = np.sort(detrended[nearest])[1:-1]
        last = place == seen[-1]
        reference = np.clip(detrended[at], low, high if last else np.inf)
        if reference == 0:
            continue
        ratio = detrended[at] / reference
        deaths = expected[place] * reference * np.exp(drift * place)
        noise = max(usual_step, np.sqrt(2 / deaths) if counted else 0)
        min_gap = _MIN_GAP_LAST if last else _MIN_GAP_EARLIER
        if abs(ratio - 1) > min_gap and 2 * abs(np.sqrt(ratio) - 1) > _DEVIATIONS * noise:
            yield int(place), float(ratio)
