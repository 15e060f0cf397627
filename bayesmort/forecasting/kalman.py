"""Kalman filters of many residual series, each under many candidate dynamics.

A residual is a constant, plus a level that reverts at rate rho and is pushed by a decaying slope, plus noise.
"""

import math

import numpy as np

from bayesmort.jit import compiled

SLOPE_DECAY = 0.9


@compiled(fastmath=("fast",))
def run_filters(
    residuals: np.ndarray, noise: np.ndarray, constant_variance: np.ndarray, grid: np.ndarray, out: np.ndarray
) -> None:
    """Filter (series, year) residuals; a noise variance of 0 marks a missing one.

    The rows of `grid` are rho, the level's and the slope's innovation sd, and a multiplier of the noise.
    `out` is (series, 10, candidate): the log-likelihood, then the last state's means and its covariances
    in the order cc, cl, cs, ll, ls, ss.
    """
    count, psi = grid.shape[1], SLOPE_DECAY
    product = np.empty(count)
    for series in range(len(residuals)):
        state = out[series]
        score, c, level, slope = state[0], state[1], state[2], state[3]
        cc, cl, cs, ll, ls, ss = state[4], state[5], state[6], state[7], state[8], state[9]
        for g in range(count):
            rho = grid[0, g]
            score[g] = c[g] = level[g] = slope[g] = cl[g] = cs[g] = 0.0
            product[g], cc[g] = 1.0, constant_variance[series]
            ss[g] = grid[2, g] ** 2 / (1 - psi**2)
            ls[g] = psi * ss[g] / (1 - rho * psi)
            ll[g] = (grid[1, g] ** 2 + ss[g] + 2 * rho * ls[g]) / (1 - rho**2)
        for year in range(residuals.shape[1]):
            value, variance = residuals[series, year], noise[series, year]
            seen = 1.0 if variance > 0 else 0.0
            for g in range(count):
                rho = grid[0, g]
                next_level, next_slope = rho * level[g] + slope[g], psi * slope[g]
                next_ll = rho * rho * ll[g] + 2 * rho * ls[g] + ss[g] + grid[1, g] ** 2
                next_ls, next_ss = psi * (rho * ls[g] + ss[g]), psi * psi * ss[g] + grid[2, g] ** 2
                next_cl, next_cs = rho * cl[g] + cs[g], psi * cs[g]
                to_c, to_level, to_slope = cc[g] + next_cl, next_cl + next_ll, next_cs + next_ls
                total = to_c + to_level + grid[3, g] * variance
                gain, error = seen / total, value - c[g] - next_level
                score[g] -= error * error * gain / 2
                product[g] *= total * seen + 1 - seen
                c[g] += to_c * gain * error
                level[g], slope[g] = (
                    next_level + to_level * gain * error,
                    next_slope + to_slope * gain * error,
                )
                cc[g] -= to_c * to_c * gain
                cl[g], cs[g] = next_cl - to_c * to_level * gain, next_cs - to_c * to_slope * gain
                ll[g], ls[g] = next_ll - to_level * to_level * gain, next_ls - to_level * to_slope * gain
                ss[g] = next_ss - to_slope * to_slope * gain
            if year % 20 == 19 or year == residuals.shape[1] - 1:
                for g in range(count):
                    score[g] -= math.log(product[g]) / 2
                    product[g] = 1.0
