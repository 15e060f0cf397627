import numpy as np
import pytest

from bayesmort.forecasting.kernels import inverse_link, order_statistics
from bayesmort.models.observation.links import Link
from bayesmort.summaries import describe
from tests.monte_carlo import SEED


@pytest.mark.parametrize("count", [1, 2, 7, 300, 4000])
def test_the_selection_gives_exactly_what_a_sort_gives(count):
    rng = np.random.default_rng(SEED)
    normal = rng.standard_normal(count)
    awkward = [
        np.sort(normal),
        np.exp(40 * normal),
        rng.poisson(0.5, count),
        np.full(count, 0.3),
        np.where(np.arange(count) < 280, 0, normal),
        1e-320 * normal,
    ]
    rows = np.vstack([rng.lognormal(-5, 1, (20, count)), *awkward])
    ranks = np.unique([0, count // 2, count - 1, *rng.integers(count, size=8)])
    np.testing.assert_array_equal(order_statistics(rows, ranks), np.sort(rows)[:, ranks])


def test_a_missing_draw_makes_its_own_summary_missing():
    draws = np.random.default_rng(SEED).random((50, 2))
    draws[3, 0] = np.nan
    median = describe(draws, [0.8], order_statistics)["median"]
    np.testing.assert_allclose(median, np.median(draws, axis=0))


@pytest.mark.parametrize("link", [Link("log", "mx"), Link("logit", "qx")])
def test_the_inverse_link_is_the_links_mean(link):
    values = np.r_[np.linspace(-400, 400, 1001), np.nan, np.inf, -np.inf]
    np.testing.assert_allclose(inverse_link(values, link.binomial), link.mean(values), rtol=1e-14)
