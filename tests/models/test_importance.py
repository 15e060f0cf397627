import numpy as np
import pytest
from scipy import stats

from bayesmort.models import importance

CENTRE = np.array([1.0, -2.0, 0.5])
SHAPE = np.array([[1.0, 0.3, 0.0], [0.3, 2.0, -0.5], [0.0, -0.5, 0.7]])


def test_proposals_of_different_shapes_have_comparable_t_densities():
    points = np.random.default_rng(1).normal(0, 3, (20, 3))
    gaps = [
        importance.Proposal(CENTRE, shape).log_density(points)
        - stats.multivariate_t(CENTRE, shape, df=importance._TAIL_DEGREES).logpdf(points)
        for shape in (SHAPE, 5 * np.eye(3))
    ]
    assert np.ptp(gaps) == pytest.approx(0, abs=1e-10)


def test_a_proposal_draws_from_its_density():
    errors = importance.Proposal(CENTRE, SHAPE).draw(20_000, np.random.default_rng(1)) - CENTRE
    distances = (errors @ np.linalg.inv(SHAPE) * errors).sum(1) / 3
    assert stats.kstest(distances, stats.f(3, importance._TAIL_DEGREES).cdf).pvalue > 0.001
