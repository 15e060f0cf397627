"""The log density as a C function, which nutpie calls without the interpreter lock.

nutpie takes such a function only through a class that is not public, so its minor version is pinned.
"""

from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayesmort.inference.libraries import import_nutpie
from bayesmort.inference.logp.interpreter import value_and_gradient
from bayesmort.jit import c_callback, compiled
from bayesmort.simd import WIDTH, load, padded, repeated, store

_DOUBLES = types.CPointer(types.float64)
# A product runs so many sums side by side, so that none need wait for its last addition.
_SUMS = 4


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@compiled
def _multiply(places: np.ndarray, weights: np.ndarray, given: np.ndarray, product: np.ndarray) -> None:
    """By a sparse matrix from `_panels`. `product` needs a spare last element, for the padding."""
    at, column, lanes, vector = np.uint64(0), 0, np.empty(WIDTH, np.float32), given.astype(np.float32)
    one, two, three, width = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(WIDTH)
    while at < len(places):
        rows, groups = at + one, places[at]
        at = rows + width
        first = second = third = fourth = repeated(np.float32(0))
        for _ in range(groups):
            first += load(weights, column) * vector[places[at]]
            second += load(weights, column + WIDTH) * vector[places[at + one]]
            third += load(weights, column + 2 * WIDTH) * vector[places[at + two]]
            fourth += load(weights, column + 3 * WIDTH) * vector[places[at + three]]
            at, column = at + np.uint64(_SUMS), column + _SUMS * WIDTH
        store(lanes, 0, (first + second) + (third + fourth))
        for lane in range(width):
            product[places[rows + lane]] = lanes[lane]


@c_callback(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
def _log_density(count: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
    """The density and its gradient in the sampler's coordinates. `table` locates the model's arrays."""
    at = carray(table, (12, 2), np.int64)
    code = carray(_pointer(at[0, 0]), (at[0, 1] // 6, 6), np.int64)
    slots = carray(_pointer(at[1, 0]), at[1, 1], np.uint32)
    numbers = carray(_pointer(at[2, 0]), at[2, 1], np.float64)
    layout = carray(_pointer(at[3, 0]), at[3, 1], np.int64)
    data = carray(_pointer(at[4, 0]), at[4, 1], np.float64)
    anchor = carray(_pointer(at[5, 0]), at[5, 1], np.float64)
    by_cell = carray(_pointer(at[6, 0]), at[6, 1], np.float32)
    mean = carray(_pointer(at[7, 0]), at[7, 1], np.float64)
    places = carray(_pointer(at[8, 0]), at[8, 1], np.uint32)
    weights = carray(_pointer(at[9, 0]), at[9, 1], np.float32)
    transposed_places = carray(_pointer(at[10, 0]), at[10, 1], np.uint32)
    transposed_weights = carray(_pointer(at[11, 0]), at[11, 1], np.float32)
    size = len(mean)
    product, point, slope = np.empty(size + 1), np.empty(size), np.empty(size)
    _multiply(places, weights, carray(position, size), product)
    for row in range(size):
        point[row] = mean[row] + product[row]
    value[0] = check = value_and_gradient(code, slots, numbers, layout, data, anchor, by_cell, point, slope)
    _multiply(transposed_places, transposed_weights, slope, product)
    for row in range(size):
        gradient[row] = product[row]
        check += product[row]
    return 0 if np.isfinite(check) else 4


@c_callback(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _keep_position(count: int, kept: int, position: Any, out: Any, table: Any) -> int:
    for at in range(count):
        out[at] = position[at]
    return 0


def _panels(blocks: list[Any], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Dense blocks, each with its rows and columns, as panels of `WIDTH` rows without their empty columns.

    A panel's places are its number of groups of `_SUMS` columns, its rows, and its columns. Single precision
    halves the work, and is enough, as the product is a distance from the mean of a few standard deviations.
    """
    places: list[Any] = []
    weights = []
    for rows, columns, block in blocks:
        rows = np.append(rows, np.full(-len(rows) % WIDTH, count))
        by_column, columns = padded(np.vstack([block.T, np.zeros(len(block))])), np.append(columns, 0)
        for first in range(0, len(rows), WIDTH):
            panel = by_column[:, first : first + WIDTH]
            used = np.flatnonzero(panel.any(1))
            used = np.append(used, np.full(-len(used) % _SUMS, -1))
            places += [[len(used) // _SUMS], rows[first : first + WIDTH], columns[used]]
            weights.append(panel[used].ravel())
    return np.concatenate(places).astype(np.uint32), np.concatenate(weights).astype(np.float32)


def _factor_both_ways(factor: Any, force: float) -> tuple[np.ndarray, ...]:
    shared, count = factor.blocks.shared, factor.blocks.count
    forwards, backwards, following = [(shared, shared, factor.shared)], [], [factor.shared]
    for rows, own, cross in zip(factor.blocks.own, factor.own, factor.cross @ factor.shared, strict=True):
        real = rows < count
        rows, own, cross = rows[real], own[real][:, real], cross[real]
        forwards.append((rows, np.concatenate([rows, shared]), np.hstack([own, cross])))
        backwards.append((rows, rows, own.T))
        following.append(cross)
    backwards.append((shared, np.concatenate([rows for rows, *_ in forwards]), np.vstack(following).T))
    places, weights = _panels(backwards, count)
    return (*_panels(forwards, count), places, weights * np.float32(force))


def nutpie_model(program: tuple[np.ndarray, ...], mean: np.ndarray, factor: Any, force: float) -> Any:
    arrays, count = [*program, mean, *_factor_both_ways(factor, force)], len(mean)
    known = {
        "compiled_logp_func": SimpleNamespace(address=_log_density.address),
        "compiled_expand_func": SimpleNamespace(address=_keep_position.address),
        "initial_point_func": lambda seed: np.random.default_rng(seed).standard_normal(count),
        # The model holds the arrays so that their addresses stay valid while it samples.
        "shared_data": dict(enumerate(arrays)),
        "user_data": np.array([(array.ctypes.data, array.size) for array in arrays], dtype=np.int64),
        "n_expanded": count,
        "shape_info": (["position"], [slice(0, count)], [(count,)]),
        "_n_dim": count,
        "_shapes": {"position": (count,)},
    }
    model = import_nutpie().compile_pymc.CompiledPyMCModel
    return model(**{field.name: known.get(field.name) for field in fields(model)})
