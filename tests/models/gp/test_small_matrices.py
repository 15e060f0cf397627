"""The compiled products and factors against NumPy's, at sizes on either side of a tile's."""

import numpy as np
import pytest

from bayesmort.models.gp.small_matrices import add, add_product, eliminate, padded_length

SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 21]


@pytest.mark.parametrize("size", SIZES)
def test_a_product_is_added_inside_its_target_and_nowhere_else(size):
    rng, width = np.random.default_rng(size), padded_length(size)
    around, left, right = (rng.normal(size=shape) for shape in [(size + 6, width + 9), (5, size), (5, width)])
    expected = around.copy()
    expected[1 : size + 1, 1 : width + 1] -= 2 * left.T @ right
    upper = around[1 : size + 1, 1 : width + 1].copy()
    add_product(around[1 : size + 1, 1 : width + 1], left.T, right, -2.0, False)
    np.testing.assert_allclose(around, expected, atol=1e-12)
    add_product(upper, left.T, right, -2.0, True)
    np.testing.assert_allclose(np.triu(upper), np.triu(expected[1 : size + 1, 1 : width + 1]), atol=1e-12)


@pytest.mark.parametrize("size", SIZES)
def test_a_sum_stops_where_either_matrix_ends(size):
    target, source, expected = np.ones((4, 12)), np.arange(3.0 * size).reshape(3, size), np.ones((4, 30))
    add(target, source, 0.5, 2)
    expected[:3, 2 : 2 + size] += source / 2
    np.testing.assert_array_equal(target, expected[:, :12])


@pytest.mark.parametrize("size", SIZES)
def test_elimination_gives_the_cholesky_factor_and_solves_with_it(size):
    rng, width = np.random.default_rng(size), padded_length(size)
    matrix, sides = np.cov(rng.normal(size=(size, 50))).reshape(size, size), rng.normal(size=(size, 8))
    rows, lower = np.zeros((size, width + 8)), np.linalg.cholesky(matrix)
    rows[:, :size], rows[:, width:] = np.triu(matrix), sides
    assert eliminate(rows) == pytest.approx(np.log(lower.diagonal()).sum())
    np.testing.assert_allclose(np.triu(rows[:, :size]), lower.T, atol=1e-12)
    np.testing.assert_allclose(lower @ rows[:, width:], sides, atol=1e-12)


def test_rows_that_a_tile_would_overrun_are_refused():
    with pytest.raises(ValueError, match="padded"):
        add_product(np.zeros((3, 7)), np.ones((3, 2)), np.ones((2, 7)), 1.0, False)
    with pytest.raises(ValueError, match="do not match"):
        add_product(np.zeros((3, 8)), np.ones((3, 4)), np.ones((2, 8)), 1.0, False)
