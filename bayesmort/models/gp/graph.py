"""The PyMC model of the scales, with the Gaussian terms integrated out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayesmort.models.builder import Builder
from bayesmort.models.gp.scales import LayerPosterior


def declare(builder: Any, layers: Sequence[LayerPosterior]) -> Builder:
    dims = (builder.add_dim("layer", [layer.layer.name for layer in layers]),)
    modes = np.transpose([layer.scales(layer.mode.x) for layer in layers])
    with builder.pymc_model:
        priors = zip(layers[0].priors.items(), modes, strict=True)
        scales = [builder.parameter(name, prior, dims, mode) for (name, prior), mode in priors]
        pm.Potential("marginal_likelihood", MarginalLikelihood(layers)(pt.stack(scales, axis=1))[0])
    return builder


class MarginalLikelihood(Op):
    """From scales over (layer, term) to the log likelihood and its gradient, by the Kalman smoother."""

    def __init__(self, layers: Sequence[LayerPosterior]) -> None:
        self.layers = layers

    def make_node(self, scales: Any) -> Any:
        scales = pt.as_tensor(scales)
        return Apply(self, [scales], [pt.dscalar(), scales.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        values, slopes = zip(
            *(
                layer.log_likelihood(scales[None], gradient=True)
                for layer, scales in zip(self.layers, inputs[0], strict=True)
            ),
            strict=True,
        )
        outputs[0][0], outputs[1][0] = np.array(np.sum(values)), np.array(slopes)

    def grad(self, inputs: Any, gradients: Any) -> list[Any]:
        return [gradients[0] * self(*inputs)[1]]
