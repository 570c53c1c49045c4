"""Layers as files list them, put together as S-Net's weights."""

from dataclasses import dataclass, field

import numpy as np

from edgegen.errors import EdgegenError
from edgegen.stages.formats import Floats
from edgegen.stages.snet import Layer, Weights


@dataclass
class Stack:
    """Collects layers in order, and folds each batch normalisation into a neighbour."""

    layers: list[Layer] = field(default_factory=list)
    # By the index of the layer that follows them: normalisations that stand after a ReLU.
    before: dict[int, Layer] = field(default_factory=dict)

    def add(self, weights: Floats, bias: Floats | None = None) -> None:
        """(outputs, inputs), or a convolution's (outputs, inputs, width) with any further 1s."""
        weights = np.asarray(weights, dtype=np.float64)
        if weights.ndim > 3 and max(weights.shape[2:]) == np.prod(weights.shape[2:]):
            weights = weights.reshape(*weights.shape[:2], -1)
        self.layers.append(Layer(weights, np.zeros(len(weights))))
        self.shift(0.0 if bias is None else bias)

    def shift(self, bias: Floats | float) -> None:
        last = self.layers[-1]
        self.layers[-1] = Layer(last.weights, last.bias + np.ravel(bias))

    def normalise(self, arrays: list[Floats], epsilon: float, after_relu: bool) -> None:
        """`arrays` are gamma, beta, mean and variance."""
        arrays = [np.asarray(array, dtype=np.float64) for array in arrays]
        if after_relu:
            identity = Layer(np.ones_like(arrays[0]), np.zeros_like(arrays[0]))
            self.before[len(self.layers)] = identity.normalised(arrays, epsilon)
        else:
            self.layers[-1] = self.layers[-1].normalised(arrays, epsilon)

    def weights(self, channels_last: bool) -> Weights:
        """`channels_last` tells how the convolutions' output was flattened."""
        if len(self.layers) < 3:
            raise EdgegenError(
                f"Found {len(self.layers)} layers. S-Net has convolutions, then two dense layers."
            )
        *convolutions, hidden, output = self.layers
        checked = Weights(tuple(convolutions), hidden, output)
        if not channels_last:
            by_channel = hidden.weights.reshape(len(hidden.bias), -1, checked.features)
            hidden = Layer(by_channel.swapaxes(1, 2).reshape(hidden.weights.shape), hidden.bias)
        layers = [*convolutions, hidden, output]
        for index, norm in self.before.items():
            layer = layers[index]
            if layer.weights.shape[2:] not in ((), (1,)):
                raise EdgegenError(
                    "A batch normalisation between a ReLU and a padded convolution cannot be "
                    "folded. Put it before the ReLU."
                )
            matrix = layer.weights.reshape(len(layer.bias), -1, len(norm.bias))
            scaled = (matrix * norm.weights).reshape(layer.weights.shape)
            layers[index] = Layer(scaled, layer.bias + (matrix @ norm.bias).sum(axis=1))
        return Weights(tuple(layers[:-2]), layers[-2], layers[-1])
