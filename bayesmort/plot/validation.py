"""Cross-validation: its folds, its scores and the calibration of its intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.errors import check_choice
from bayesmort.plot import style
from bayesmort.plot.panels import Panels
from bayesmort.plot.selection import check_type
from bayesmort.summaries import level_label
from bayesmort.validation import CrossValidation
from bayesmort.validation.splits import Fold

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_GROUPS = {"age": "Age", "population": "Population", "horizon": "Years ahead", "fold": "Fold", "year": "Year"}
_QUANTITIES = {
    "rates": "",
    "log_rates": " of log rates",
    "life_expectancy": " of life expectancy",
    "annuity": " of the annuity",
}
_SCORES = {
    "crps": "Continuous ranked probability score",
    "sse": "Sum of squared errors",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "mape": "Mean absolute percentage error",
    "coverage": "Share inside the {}% interval",
    "width": "Mean width of the {}% interval",
    "interval_score": "Interval score at {}%",
}


def folds(folds: CrossValidation | Sequence[Fold], *, ax: Axes | None = None) -> Axes:
    """The training and test years of each fold.

    Parameters
    ----------
    folds
        From `bayesmort.folds`, or a cross-validation.
    ax
        The Axes to draw on.
    """
    listed = folds.folds if isinstance(folds, CrossValidation) else folds
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(each, Fold) for each in listed):
        raise TypeError("This plot needs the result of bayesmort.folds or bayesmort.cross_validate.")
    panels = Panels([""], ax, size=(7.0, 0.8 + 0.3 * len(listed)))
    (panel,) = panels.axes
    for label, colour, spans in (
        ("Training years", style.BLUE, [fold.train for fold in listed]),
        ("Test years", style.COLOURS[4], [fold.test for fold in listed]),
    ):
        starts = [years[0] - 0.5 for years in spans]
        bars = panel.barh(range(len(spans)), list(map(len, spans)), 0.65, starts, color=colour, label=label)
        panels.key[label] = bars[0]
    style.name_ticks(panel.yaxis, [f"Fold {number + 1}" for number in range(len(listed))])
    style.whole_ticks(panel.xaxis)
    panel.grid(False, axis="y")
    return panels.finish("Cross-validation folds", "Year")


def scores(
    cv: CrossValidation,
    score: str = "crps",
    *,
    of: str = "rates",
    by: str | None = None,
    stacked: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One column of `CrossValidation.scores`: a bar for each model, or a line for each across `by`.

    Parameters
    ----------
    cv
        From `bayesmort.cross_validate`.
    score
        Such as "crps", "mse", "mae", "mape", "coverage_95" or "interval_score_80".
    of
        "rates", "log_rates", "life_expectancy" or "annuity".
    by
        "age", "population", "horizon", "fold" or "year".
    stacked
        Whether to add the stacked forecast.
    ax
        The Axes to draw on.
    """
    check_type(cv, CrossValidation, "bayesmort.cross_validate")
    check_choice("by", by, (None, *_GROUPS))
    table = cv.scores(by, of=of, stacked=stacked)
    check_choice("score", score, table.columns.drop(["cells", "mape_excluded"]))
    kind, _, level = (score, "", "") if score in _SCORES else score.rpartition("_")
    name, share = _SCORES[kind].format(level), kind in ("mape", "coverage")
    target = float(level) / 100 if kind == "coverage" else None
    rows = table.index.get_level_values(-1).nunique()
    sideways = by in (None, "population")
    panels = Panels([""], ax, size=(7.0, 0.9 + (0.4 if by is None else 0.24) * rows) if sideways else None)
    (panel,) = panels.axes
    if by is None:
        _bars(panel, table[score], share, target)
    else:
        wide = table[score].unstack("model")
        _lines(panels, wide, list(cv.models), sideways)
        # Errors grow a thousandfold with age, as the rates do.
        if by == "age" and of == "rates" and not share and (wide.min() > 0).all():
            style.log_scale(panel)
    if share:
        style.percent_ticks(panel.xaxis if sideways else panel.yaxis)
    if target is not None:
        rule = panel.axvline if sideways else panel.axhline
        panels.key["Target"] = rule(target, color=style.INK, linewidth=0.9, linestyle="--")
    notes = ["Nearer the target is better" if target else "Lower is better", _tested(cv)]
    if kind == "mape" and (excluded := table["mape_excluded"].groupby("model").sum().max()):
        notes.append(f"{excluded:,.0f} cells with a rate of zero have no percentage error")
    return panels.finish(
        f"Out-of-sample scores{_QUANTITIES[of]} by {by or 'model'}",
        *((name, None) if by is None or sideways else (_GROUPS[by], name)),
        note=". ".join(notes),
        caution=_caution(cv),
    )


def calibration(
    cv: CrossValidation,
    kind: str = "coverage",
    *,
    of: str = "rates",
    stacked: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Whether each model's intervals held as many of the test cells as they claimed.

    Parameters
    ----------
    cv, of, stacked, ax
        As for `scores`.
    kind
        "coverage" sets the share of cells inside each interval against its level. "pit" shows where in
        their predictive distributions the observations fell, which also reveals bias.
    """
    check_type(cv, CrossValidation, "bayesmort.cross_validate")
    check_choice("kind", kind, ("coverage", "pit"))
    if kind == "coverage":
        table = cv.scores(of=of, levels=_LEVELS, stacked=stacked).dropna(how="all")
        wide = table[[f"coverage_{level_label(level)}" for level in _LEVELS]].T.set_axis(_LEVELS)
        ideal = [0.0, 1.0]
        labels = "Level of the interval", "Share of observations inside"
        note = "Below the dashed line the intervals were too narrow, above it too wide"
    else:
        cells, edges = cv.predictions(of=of, stacked=stacked), np.linspace(0, 1, 11)
        shares = {
            model: np.histogram(pit, edges)[0] / len(pit) for model, pit in cells.groupby("model")["pit"]
        }
        wide, ideal = pd.DataFrame(shares, edges[1:] - 0.05), [0.1, 0.1]
        labels = "Place in the predictive distribution, in tenths", "Share of observations"
        note = "A U shape: intervals too narrow. A rise to the right: forecasts too low"
    panels = Panels([""], ax, size=(7.0, 4.2))
    (panel,) = panels.axes
    _lines(panels, wide, list(cv.models), sideways=False)
    (panels.key["Perfect calibration"],) = panel.plot([0, 1], ideal, "--", color=style.INK, linewidth=0.9)
    panel.set(xlim=(0, 1.01), ylim=(0, 1.01 if kind == "coverage" else None), xticks=np.linspace(0, 1, 11))
    style.percent_ticks(panel.xaxis)
    style.percent_ticks(panel.yaxis)
    return panels.finish(
        f"Calibration{_QUANTITIES[of]}", *labels, note=f"{note}. {_tested(cv)}", caution=_caution(cv)
    )


def _bars(ax: Axes, values: pd.Series, share: bool, target: float | None) -> None:
    values = values.loc[(values - (target or 0)).abs().sort_values(kind="stable").index]
    ax.barh(range(len(values)), values, 0.6, color=style.BLUE)
    for row, value in enumerate(values):
        text = "failed" if np.isnan(value) else f"{value:.1%}" if share else style.decimal(value, 3)
        inside = value > 0.25 * values.max()
        ax.annotate(
            text,
            (np.nan_to_num(value), row),
            (-4 if inside else 4, 0),
            textcoords="offset points",
            ha="right" if inside else "left",
            va="center",
            fontsize=9,
            color="white" if inside else style.INK,
            bbox={"facecolor": style.BLUE if inside else "none", "edgecolor": "none", "pad": 0.5},
        )
    style.name_ticks(ax.yaxis, values.index)
    ax.locator_params(axis="x", nbins=6)
    ax.grid(False, axis="y")


def _lines(panels: Panels, wide: pd.DataFrame, models: list[str], sideways: bool) -> None:
    """A series for each model, whose colour is the same in every plot of one cross-validation."""
    (ax,) = panels.axes
    if sideways:
        wide = wide.loc[wide.mean(axis=1).sort_values(kind="stable").index]
        style.name_ticks(ax.yaxis, wide.index)
    else:
        wide = wide.sort_index()
        if wide.index.dtype.kind == "i":
            style.whole_ticks(ax.xaxis)
    for number, model in enumerate(dict.fromkeys([*models, *wide])):
        if model in wide:
            (panels.key[model],) = ax.plot(
                *((wide[model].values, range(len(wide))) if sideways else (wide.index, wide[model].values)),
                color=style.colour(number),
                linestyle="" if sideways else style.dashes(number),
                linewidth=1.3,
                marker=style.marker(number),
                markersize=6 if sideways else 4.5,
                markerfacecolor="none",
                markevery=1 if sideways else max(len(wide) // 20, 1),
                label=style.plain(model),
            )


def _tested(cv: CrossValidation) -> str:
    scored = cv.diagnostics.query("scored").index.get_level_values("fold")
    years = [year for number in scored for year in cv.folds[number - 1].test]
    return f"Tested on {min(years)}-{max(years)}"


def _caution(cv: CrossValidation) -> str:
    sound = (cv.diagnostics["error"] == "") & cv.diagnostics["converged"]
    return "" if sound.all() else "Some fits failed or did not converge"
