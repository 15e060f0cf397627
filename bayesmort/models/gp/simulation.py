"""The simulation smoother of Durbin and Koopman (2002): a draw from the prior, plus its smoothed misfit.

The data hold the process that is drawn, another process, and sampling noise. Draws that have the same scales
share one pass of the filter, and go through the smoother a few at a time.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.jit import compiled
from bayesmort.models.gp import kalman
from bayesmort.models.gp.kalman import Model, System
from bayesmort.models.gp.normals import fill_normals
from bayesmort.models.gp.small_matrices import add, add_product, mix
from bayesmort.simd import WIDTH


class Randomness(NamedTuple):
    """Roots of the covariances of the process, of the other process (one or none) and of the sampling noise.

    `seeds` has three for each draw, and `table` the normal quantiles. Without seeds the draws are means.
    """

    own: System
    other: System
    noise: np.ndarray
    seeds: np.ndarray
    table: np.ndarray


@compiled
def draw(
    model: Model,
    own: System,
    total: System,
    random: Randomness,
    order: np.ndarray,
    bounds: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Overwrite each draw's data, over (draw, year, function), with the process.

    The draws `order[bounds[i] : bounds[i + 1]]` have the i-th systems. `total` is that of both processes, as
    `kalman.run_filter` takes it. Returns each draw's last state, constants and last one-year noise in one
    row, and the derivatives of its log likelihood by the mean of β.
    """
    draws, years, size = data.shape
    count = model.design.shape[2]
    ends, slopes = np.empty((draws, 4 * size + 1)), np.empty((draws, count))
    for at in range(len(bounds) - 1):
        products, root, _ = kalman.run_filter(model, total, at, rows)
        for first in range(bounds[at], bounds[at + 1], WIDTH):
            chosen = order[first : min(first + WIDTH, bounds[at + 1])]
            misfit, path = np.zeros((years, size, WIDTH)), np.zeros((years, size, WIDTH))
            end = np.zeros((ends.shape[1], WIDTH))
            if len(random.seeds):
                _prior_draw(model, random, at, random.seeds[chosen[0]], misfit, path, end)
            for year in range(years):
                for row in range(size):
                    for lane in range(len(chosen)):
                        rest = misfit[year, row, lane] + path[year, row, lane]
                        misfit[year, row, lane] = data[chosen[lane], year, row] - rest
            score = kalman.innovations(rows, model.transition, misfit, count)
            whitened, constants = np.zeros((count, WIDTH)), np.zeros((count, WIDTH))
            add_product(whitened, root[:, :count], score, 1.0, False)
            add_product(constants, root[:, :count].T, whitened, 1.0, False)
            add_product(score, products[:, :count], constants, -1.0, False)
            r = kalman.smooth(rows, model.transition, misfit, constants)
            _add_path(model, own, at, misfit, r, score[:size], path, end)
            for lane, number in enumerate(chosen):
                for year in range(years):
                    for row in range(size):
                        data[number, year, row] = path[year, row, lane]
                for row in range(len(end)):
                    ends[number, row] = end[row, lane]
                for row in range(count):
                    slopes[number, row] = score[row, lane]
    return ends, slopes


@compiled
def _prior_draw(
    model: Model,
    random: Randomness,
    at: int,
    seeds: np.ndarray,
    rest: np.ndarray,
    path: np.ndarray,
    end: np.ndarray,
) -> None:
    """Add the process to `path` and `end`, and the other process and the sampling noise to `rest`."""
    years, size, _ = path.shape
    normals = np.empty((years * (3 * size + 1) + size, WIDTH))
    noise, constants = normals[: years * size].reshape(path.shape), normals[-size:]
    steps = normals[years * size : -size].reshape(years, 2 * size + 1, WIDTH)
    fill_normals(normals.reshape(-1), random.table, seeds[0])
    _add_path(model, random.own, at, noise, steps, constants, path, end)
    for other in range(len(random.other.first)):
        fill_normals(normals.reshape(-1), random.table, seeds[1])
        _add_path(model, random.other, other, noise, steps, constants, rest, np.zeros(end.shape))
    fill_normals(noise.reshape(-1), random.table, seeds[2])
    for year in range(years):
        add_product(rest[year], random.noise[year], noise[year], 1.0, False)


@compiled
def _add_path(
    model: Model,
    system: System,
    at: int,
    noise: np.ndarray,
    steps: np.ndarray,
    constants: np.ndarray,
    path: np.ndarray,
    end: np.ndarray,
) -> None:
    """Add the process whose ε, α[0], η and constants are a system's matrices times these columns."""
    years, size, _ = path.shape
    state, constant, by_step = np.zeros((2 * size + 1, WIDTH)), np.zeros((size, WIDTH)), system.steps[at]
    add_product(state, system.first[at], steps[0], 1.0, False)
    add_product(constant, system.constants[at], constants, 1.0, False)
    for year in range(years):
        if year:
            kalman.advance(state, model.transition)
            # The level's steps are independent of the slopes'.
            add_product(state[:size], by_step[:size, :size], steps[year, :size], 1.0, False)
            add_product(state[size:], by_step[size:, size:], steps[year, size:], 1.0, False)
        period = path[year]
        add_product(period, system.noise[at], noise[year], 1.0, False)
        add(period, state, 1.0, 0)
        # Each constant acts on its own function alone.
        for row in range(size):
            mix(1.0, period, (row, 0), model.design[year, row, row], constant, (row, 0), WIDTH)
    add(end, state, 1.0, 0)
    add(end[len(state) :], constant, 1.0, 0)
    add_product(end[-size:], system.noise[at], noise[-1], 1.0, False)
