"""The log density of a PyMC model and its gradient, without compiling the model.

`translation` writes the PyTensor graph onto a `tape`, which the precompiled `interpreter` runs together with
the fused `likelihood`. `callback` lets nutpie call them. Other code uses `Density` alone.
"""

from bayesmort.inference.logp.density import Density

__all__ = ["Density"]
