import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import same_color

import bayesmort as bm

DRAWS = np.random.default_rng(0).lognormal(3, 0.1, 2000)


@pytest.mark.parametrize(("tail", "quantile"), [("upper", 0.95), ("lower", 0.05)])
def test_tail_is_marked_and_holds_its_share(read, tail, quantile):
    ax = bm.plot.value(DRAWS, level=0.95, tail=tail)
    at_risk, edge = bm.risk_summary(DRAWS, 0.95, tail=tail)["var_95"].item(), np.quantile(DRAWS, quantile)
    beyond = DRAWS[edge < DRAWS] if tail == "upper" else DRAWS[edge > DRAWS]
    assert read.line(ax, "Mean")[0][0] == pytest.approx(DRAWS.mean())
    assert read.line(ax, "95% value at risk")[0][0] == pytest.approx(at_risk)
    assert read.line(ax, "Expected shortfall")[0][0] == pytest.approx(beyond.mean())
    red = [bar for bar in ax.patches if same_color(bar.get_facecolor(), ax.lines[1].get_color())]
    assert sum(bar.get_height() for bar in red) == pytest.approx(0.05, abs=0.002)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert f"95% value at risk: {at_risk:.{1 if tail == 'upper' else 2}f} (" in read.words(ax)


def test_each_population_has_its_own_figures(read):
    values = xr.DataArray(np.outer(DRAWS, [1, 2, 3]), {"population": list("abc")}, ("draw", "population"))
    axes = bm.plot.value(values)
    assert read.line(axes[2], "Mean")[0][0] == pytest.approx(3 * DRAWS.mean())
    assert axes[2].get_title("left").startswith(f"c\nmean {3 * DRAWS.mean():.2f}")


def test_a_book_shows_its_total_risk_and_its_stress(forecast, read):
    lives = pd.DataFrame({"population": "Denmark_male", "age": range(65, 85), "amount": 1e6})
    book = bm.value_book(lives, forecast, interest=0.02)
    ax = bm.plot.value(book, level=0.9)
    summary = book.summary(0.9)
    assert read.line(ax, "Best estimate")[0][0] == pytest.approx(book.best_estimate)
    assert read.line(ax, "90% value at risk")[0][0] == pytest.approx(summary.loc["total", "var_90"])
    assert read.line(ax, "With mortality 20% lower")[0][0] == pytest.approx(summary.loc["stressed", "mean"])
    assert ax.get_xlabel() == "Present value, in millions"
    assert ax.xaxis.get_major_formatter()(215e6) == "215"


def test_too_few_draws_warn_and_none_are_refused():
    with pytest.warns(bm.DataWarning, match="too few"):
        bm.plot.value(DRAWS[:100])
    with pytest.raises(bm.DataError, match="no spread"):
        bm.plot.value(14.2)
