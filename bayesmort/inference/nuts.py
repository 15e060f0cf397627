"""NUTS by nutpie, in coordinates where the normal approximation is a standard normal."""

import math
from typing import Any

import numpy as np
import pyarrow
import xarray as xr

from bayesmort.inference.laplace import Approximation
from bayesmort.inference.logp import Density
from bayesmort.inference.settings import Settings
from bayesmort.inference.threads import available_cores

_STATISTICS = ("diverging", "energy", "n_steps", "step_size")
_DEPTH = 10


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
    model, order = density.for_nutpie(approximation.mean, root)
    thin = settings.thin or 1
    sampler = nutpie.sample(
        model,
        draws=settings.draws * thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores or available_cores(), settings.chains),
        seed=int(rng.integers(2**32)),
        target_accept=settings.target_accept,
        maxdepth=_brief_depth(len(order)) if brief else _DEPTH,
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
    points = np.empty((settings.chains, settings.draws, len(order)))
    for chain, batch in enumerate(positions):
        standard = np.empty((len(order), settings.draws))
        flat = pyarrow.array(batch.column("position")).flatten().to_numpy()
        standard[order] = flat.reshape(-1, len(order))[-kept::thin].T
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
