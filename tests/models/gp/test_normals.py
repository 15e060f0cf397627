import numpy as np
import pytest
from scipy import stats

from bayesmort.models.gp import normals
from tests.monte_carlo import SEED, assert_mean, assert_sd


def test_the_table_has_the_moments_of_a_normal_distribution():
    table = normals.normal_table().astype(float)
    assert (table.mean(), table.var()) == pytest.approx((0, 1), abs=1e-7)
    assert abs(stats.kurtosis(table)) < 1e-3
    assert table.max() > 4.3


def test_the_variates_are_normal_and_neighbours_are_independent():
    rng = normals.TabulatedGenerator.of(np.random.default_rng(SEED)).spawn(1)[0]
    assert isinstance(rng, normals.TabulatedGenerator)
    drawn = rng.standard_normal((20_001, 5))
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-5
    assert_sd(drawn, 1)
    for lag in range(1, 5):
        assert_mean(drawn[:, lag:] * drawn[:, :-lag], 0)


def test_the_random_words_are_those_of_splitmix64():
    words = [normals._split_mix(np.uint64(1234567), at) for at in range(3)]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]
