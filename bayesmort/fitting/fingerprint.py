"""A few numbers that travel with a PyMC model's draws, and tell which model and data they came from."""

import zlib
from dataclasses import replace

import numpy as np

from bayesmort.inference.estimate import Estimate

NAME = "bayesmort_fingerprint"


def fingerprint(estimate: Estimate) -> np.ndarray:
    """A checksum of the model and one of its likelihood, then weighted sums of the rates and of the sizes.

    The priors are left out, since an extended model may change them. Sums, unlike checksums, can be compared
    to within the rounding of another machine.
    """
    model, cells = replace(estimate.model, priors={}, likelihood=None, link=None), estimate.cells
    checksums = [zlib.crc32(text.encode()) for text in (repr(model), estimate.likelihood.name)]
    weights = 2 + np.cos(np.arange(cells.size.size)).reshape(cells.shape)
    return np.array([*checksums, (weights * cells.rate).sum(), (weights * cells.size).sum()])
