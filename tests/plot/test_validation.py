import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm


def test_fold_bars_span_their_years():
    ax = bm.plot.folds(bm.folds(range(1991, 2011), train=10, horizon=5, window="rolling"))
    spans = [(bar.get_x() + 0.5, bar.get_x() + bar.get_width() - 0.5) for bar in ax.patches]
    assert spans == [(1991, 2000), (1996, 2005), (2001, 2005), (2006, 2010)]


def test_bars_are_the_scores_from_best_to_worst(cv):
    ax = bm.plot.scores(cv, "mae", stacked=True)
    expected = cv.scores(stacked=True)["mae"].sort_values(kind="stable")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(expected.index)
    assert_allclose([bar.get_width() for bar in ax.patches], expected)


@pytest.mark.parametrize("by", ["age", "horizon", "fold", "year"])
def test_lines_are_the_scores_of_each_group(cv, read, by):
    expected = cv.scores(by).loc["cfm", "crps"].sort_index()
    assert_allclose(read.line(bm.plot.scores(cv, by=by), "cfm"), [expected.index, expected])


def test_scores_by_population_sit_beside_their_names(cv, read):
    ax = bm.plot.scores(cv, "coverage_80", by="population")
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(read.line(ax, "naive")[0], cv.scores("population").loc["naive"].loc[names, "coverage_80"])
    assert ax.lines[-1].get_xdata()[0] == 0.8


def test_calibration_counts_the_cells_inside_each_interval(cv, read):
    coverage = dict(zip(*read.line(bm.plot.calibration(cv), "cfm"), strict=True))
    cells = cv.predictions(levels=[0.5, 0.95]).query("model == 'cfm'")
    for level in (50, 95):
        inside = cells["observed"].between(cells[f"lower_{level}"], cells[f"upper_{level}"])
        assert coverage[level / 100] == pytest.approx(inside.mean())


def test_pit_shares_are_by_tenths(cv, read):
    _, shares = read.line(bm.plot.calibration(cv, "pit"), "naive")
    pit = cv.predictions().query("model == 'naive'")["pit"]
    assert shares[0] == pytest.approx(np.mean(pit < 0.1))
    assert shares.sum() == pytest.approx(1)


def test_an_unknown_score_is_refused(cv):
    with pytest.raises(ValueError, match=r"score must be one of.*'crps'"):
        bm.plot.scores(cv, "rmse")
