"""The log density of a PyMC model and its gradient, without compiling the model.

Other code uses `Density` alone. Its `program` is the `translation` of the PyTensor graph onto a `tape`, which
the precompiled `interpreter` runs together with the fused `likelihood`. `callback` lets nutpie call them.
A graph that cannot be translated goes to `fallback`, where PyMC compiles it.
"""

from bayesmort.inference.logp.density import Density

__all__ = ["Density"]
