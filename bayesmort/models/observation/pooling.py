"""The total of all populations, as one more population."""

from dataclasses import replace

import numpy as np

from bayesmort.models.observation.cells import Cells

POOLED = "(pooled total)"


def with_pooled_total(cells: Cells) -> Cells:
    """Append the pooled total. A population that is absent in some years does not make it jump."""
    years_seen = np.maximum(cells.observed.sum(-1, keepdims=True), 1)
    size = np.where(cells.observed, cells.size, cells.size.sum(-1, keepdims=True) / years_seen)
    deaths = cells.size * cells.rate
    relative = np.ones((*size.shape[:2], 1))
    for _ in range(1 if cells.observed.all() else 20):
        common = deaths.sum(0) / np.maximum((cells.size * relative).sum(0), 1e-300)
        expected = (cells.size * common).sum(-1, keepdims=True)
        relative = np.where(expected > 0, deaths.sum(-1, keepdims=True) / np.maximum(expected, 1e-300), 1)
    rate = np.where(cells.observed, cells.rate, relative * common)
    total = (size * rate).sum(0) / np.maximum(size.sum(0), 1e-300)
    return replace(
        cells,
        helpers=1,
        populations=np.append(cells.populations, POOLED),
        rate=np.concatenate([cells.rate, [np.minimum(total, 1) if cells.link.binomial else total]]),
        size=np.concatenate([cells.size, [cells.size.sum(0)]]),
    )
