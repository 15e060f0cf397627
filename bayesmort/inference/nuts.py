"""NUTS by nutpie, in coordinates where the normal approximation is a standard normal."""

import math
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow
import xarray as xr
from numba import carray, cfunc, types
from numba.extending import intrinsic

from bayesmort.inference.density import Density, value_and_gradient
from bayesmort.inference.laplace import Approximation
from bayesmort.inference.machine import compiled
from bayesmort.inference.settings import Settings
from bayesmort.inference.threads import available_cores

_DOUBLES = types.CPointer(types.float64)
_STATISTICS = ("diverging", "energy", "n_steps", "step_size")
_DEPTH = 10


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@compiled
def _apply_root(
    rows: np.ndarray,
    weights: np.ndarray,
    standard: np.ndarray,
    moved: np.ndarray,
    pull: np.ndarray,
    back: bool,
) -> None:
    """Multiply by the root, or (`back`) carry the gradient `moved` through it into `pull`.

    Each row is a parameter, the first and number of the standard normals it uses, the number of shared
    parameters it follows, and where its weights begin. The shared parameters come first.
    """
    for step in range(len(rows)):
        row = len(rows) - 1 - step if back else step
        first, count, follows, begin = rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
        own, cross = weights[begin:], weights[begin + count :]
        if back:
            gradient, target = moved[row], pull[first:]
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


@cfunc(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def _log_density(count: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
    """The callback that nutpie runs without the interpreter lock. `table` locates the model's arrays."""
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
    standard, pull = carray(position, size), carray(gradient, size)
    moved, point, slope = np.empty(size), np.empty(size), np.empty(size)
    _apply_root(rows, weights, standard, moved, pull, size < 0)
    for row in range(size):
        point[rows[row, 0]] = mean[rows[row, 0]] + moved[row]
    value[0] = check = value_and_gradient(code, slots, numbers, layout, data, point, slope)
    for row in range(size):
        moved[row], pull[row] = slope[rows[row, 0]], 0.0
        check += moved[row]
    _apply_root(rows, weights, standard, moved, pull, size > 0)
    return 0 if np.isfinite(check) else 4


@cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def _keep_position(count: int, kept: int, position: Any, out: Any, table: Any) -> int:
    for at in range(count):
        out[at] = position[at]
    return 0


def sample(
    density: Density,
    approximation: Approximation,
    settings: Settings,
    rng: np.random.Generator,
    brief: bool = False,
) -> tuple[np.ndarray, xr.Dataset]:
    """Points over (chain, draw, parameter), and the sampler's statistics.

    A `brief` run takes trajectories just long enough for a posterior that is close to normal.
    """
    import nutpie

    # Single precision halves the memory traffic. Rounding first keeps the map exactly the one sampled.
    root = approximation.root
    rounded = (part.astype(np.float32).astype(float) for part in (root.shared, root.own, root.cross))
    root = type(root)(root.blocks, *rounded)
    rows, weights = _packed(root)
    thin = settings.thin or 1
    sampler = nutpie.sample(
        _as_nutpie_model([*density.program, approximation.mean, rows, weights], len(rows)),
        draws=settings.draws * thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores or available_cores(), settings.chains),
        seed=int(rng.integers(2**32)),
        target_accept=settings.target_accept,
        maxdepth=_brief_depth(len(rows)) if brief else _DEPTH,
        progress_bar=settings.progress,
        save_warmup=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        # A blocking call would answer Ctrl-C with a shortened trace, as if it had finished.
        positions, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    kept = settings.draws * thin
    points = np.empty((settings.chains, settings.draws, len(rows)))
    for chain, batch in enumerate(positions):
        standard = np.empty((len(rows), settings.draws))
        flat = pyarrow.array(batch.column("position")).flatten().to_numpy()
        standard[rows[:, 0]] = flat.reshape(-1, len(rows))[-kept::thin].T
        points[chain] = approximation.mean + root.times(standard).T
    return points, _statistics(statistics, settings.draws, thin)


def _brief_depth(count: int) -> int:
    """The fewest doublings that cross a standard normal. One more doubles the cost, and mixes no better."""
    step_size = 2 * count**-0.25
    return max(math.ceil(math.log2(2.4 / step_size + 1)), 3)


def _statistics(batches: list[Any], draws: int, thin: int) -> xr.Dataset:
    variables = {}
    for name in _STATISTICS:
        values = np.stack(
            [pyarrow.array(batch.column(name)).to_numpy(zero_copy_only=False) for batch in batches]
        )
        values = values[:, -draws * thin :].reshape(len(batches), draws, thin)
        # A divergence in a draw that was thinned away still counts.
        variables[name] = (("chain", "draw"), values.any(-1) if name == "diverging" else values[..., 0])
    return xr.Dataset(variables)


def _packed(root: Any) -> tuple[np.ndarray, np.ndarray]:
    blocks, shared = root.blocks, len(root.shared)
    rows = [(parameter, at, shared - at, 0) for at, parameter in enumerate(blocks.shared)]
    weights = [root.shared[at, at:] for at in range(shared)]
    for parameters, own, cross in zip(blocks.own, root.own, root.cross, strict=True):
        count = int((parameters < blocks.count).sum())
        for at in range(count):
            rows.append((parameters[at], len(rows), count - at, shared))
            weights.append(np.concatenate([own[at, at:count], cross[at]]))
    begins = np.cumsum([0, *map(len, weights[:-1])])
    return np.column_stack([rows, begins]).astype(np.int64), np.concatenate(weights).astype(np.float32)


def _as_nutpie_model(arrays: list[np.ndarray], count: int) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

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
    return CompiledPyMCModel(**{field.name: known.get(field.name) for field in fields(CompiledPyMCModel)})
