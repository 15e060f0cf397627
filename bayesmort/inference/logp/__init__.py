"""The log density of a model and its gradient, with nothing compiled for that model.

Other code uses `Density` and `TapeBuilder` alone. A model declares itself to the `builder`, whose `tensor`
operations write a `tape`. The precompiled `interpreter` runs that together with the fused `likelihood`.
`callback` lets nutpie call them, with the quicker `centred` likelihood.
"""

from bayesmort.inference.logp.builder import TapeBuilder
from bayesmort.inference.logp.density import Density

__all__ = ["Density", "TapeBuilder"]
