"""The log density as a C function, which nutpie calls without the interpreter lock.

nutpie takes such a function only through a class that is not public, so its minor version is pinned.
"""

from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayesmort.inference.logp.interpreter import value_and_gradient
from bayesmort.jit import c_callback, compiled

_DOUBLES = types.CPointer(types.float64)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@compiled
def _apply_factor(
    rows: np.ndarray,
    weights: np.ndarray,
    standard: np.ndarray,
    moved: np.ndarray,
    adjoint: np.ndarray,
    back: bool,
) -> None:
    """Multiply by the Cholesky factor, or (`back`) carry the gradient `moved` through it into `adjoint`.

    Each row is a parameter, the first and number of the standard normals it uses, the number of shared
    parameters it follows, and where its weights begin. The shared parameters come first.
    """
    for step in range(len(rows)):
        row = len(rows) - 1 - step if back else step
        first, count, follows, begin = rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
        own, cross = weights[begin:], weights[begin + count :]
        if back:
            gradient, target = moved[row], adjoint[first:]
            for at in range(count):
                target[at] += own[at] * gradient
            for at in range(follows):
                moved[at] += cross[at] * gradient
        else:
            total, source = 0.0, standard[first:]
            for at in range(count):
                total += own[at] * source[at]
            for at in range(follows):
                total += cross[at] * moved[at]
            moved[row] = total


@c_callback(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
def _log_density(count: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
    """The density and its gradient in the sampler's coordinates. `table` locates the model's arrays."""
    at = carray(table, (8, 2), np.int64)
    code = carray(_pointer(at[0, 0]), (at[0, 1] // 6, 6), np.int64)
    slots = carray(_pointer(at[1, 0]), at[1, 1], np.uint32)
    numbers = carray(_pointer(at[2, 0]), at[2, 1], np.float64)
    layout = carray(_pointer(at[3, 0]), at[3, 1], np.int64)
    data = carray(_pointer(at[4, 0]), at[4, 1], np.float64)
    mean = carray(_pointer(at[5, 0]), at[5, 1], np.float64)
    rows = carray(_pointer(at[6, 0]), (at[6, 1] // 5, 5), np.int64)
    weights = carray(_pointer(at[7, 0]), at[7, 1], np.float32)
    size = len(mean)
    standard, adjoint = carray(position, size), carray(gradient, size)
    moved, point, slope = np.empty(size), np.empty(size), np.empty(size)
    _apply_factor(rows, weights, standard, moved, adjoint, size < 0)
    for row in range(size):
        point[rows[row, 0]] = mean[rows[row, 0]] + moved[row]
    value[0] = check = value_and_gradient(code, slots, numbers, layout, data, point, slope)
    for row in range(size):
        moved[row], adjoint[row] = slope[rows[row, 0]], 0.0
        check += moved[row]
    _apply_factor(rows, weights, standard, moved, adjoint, size > 0)
    return 0 if np.isfinite(check) else 4


@c_callback(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _keep_position(count: int, kept: int, position: Any, out: Any, table: Any) -> int:
    for at in range(count):
        out[at] = position[at]
    return 0


def _packed(factor: Any) -> tuple[np.ndarray, np.ndarray]:
    blocks, shared = factor.blocks, len(factor.shared)
    rows = [(parameter, at, shared - at, 0) for at, parameter in enumerate(blocks.shared)]
    weights = [factor.shared[at, at:] for at in range(shared)]
    for parameters, own, cross in zip(blocks.own, factor.own, factor.cross, strict=True):
        count = int((parameters < blocks.count).sum())
        for at in range(count):
            rows.append((parameters[at], len(rows), count - at, shared))
            weights.append(np.concatenate([own[at, at:count], cross[at]]))
    begins = np.cumsum([0, *map(len, weights[:-1])])
    return np.column_stack([rows, begins]).astype(np.int64), np.concatenate(weights).astype(np.float32)


def nutpie_model(program: tuple[np.ndarray, ...], mean: np.ndarray, factor: Any) -> tuple[Any, np.ndarray]:
    rows, weights = _packed(factor)
    arrays, count = [*program, mean, rows, weights], len(rows)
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
    model = CompiledPyMCModel(**{field.name: known.get(field.name) for field in fields(CompiledPyMCModel)})
    return model, rows[:, 0]
