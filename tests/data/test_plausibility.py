import numpy as np
import pytest
import xarray as xr

from bayesmort.data import check_data
from bayesmort.data.plausibility import implausibility, likely_scale

AGES = np.arange(40, 90)


def gompertz(ages=AGES, level=0.012, slope=0.1, years=1):
    rates = level * np.exp(slope * (ages - 65))
    coords = {"age": ages, "year": 2000 + np.arange(years)}
    return check_data(xr.DataArray(np.tile(rates[:, None], years), coords, name="mx"))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (gompertz(level=0.002), ""),
        (gompertz(level=0.06, slope=0.04), ""),
        (gompertz(level=1e-4), "too low"),
        (gompertz(level=0.6), "too high"),
        (gompertz(slope=0), "changes by"),
        (gompertz(np.arange(55, 75), slope=0.3), "changes by +35%"),
        (gompertz(np.arange(64, 67), slope=-0.04), ""),  # two falls may be chance
        (gompertz(np.arange(64, 67), slope=-0.04, years=3), "changes by -4%"),
        (gompertz(np.arange(1, 12), level=1e-6, slope=-0.1), ""),  # children's mortality does fall
    ],
)
def test_only_a_level_or_slope_far_from_any_real_one_is_implausible(data, reason):
    assert reason in implausibility(data) if reason else not implausibility(data)


@pytest.mark.parametrize(("level", "slope"), [(0.003, 0.12), (0.012, 0.1), (0.05, 0.075)])
@pytest.mark.parametrize("scale", [1, 1000, 100_000])
def test_the_usual_scales_are_told_apart_at_any_real_level(level, slope, scale):
    assert likely_scale(AGES, gompertz(AGES, level, slope).mx.values.ravel() * scale) == scale


def test_a_rare_scale_is_found_and_an_impossible_one_is_not():
    assert likely_scale(AGES, gompertz(level=0.008).mx.values.ravel() * 100) == 100
    assert likely_scale(np.array([25]), np.array([9.0])) == 1000  # as in the 18th century
    assert likely_scale(AGES, gompertz().mx.values.ravel() * 1e8) == 0
