"""S-Net's layers in float64 (Qin, Jiang, Chen, Hu and Ma, IEEE Signal Process. Lett. 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgegen.errors import EdgegenError
from edgegen.stages.base import Part
from edgegen.stages.formats import Floats

# So many feature pairs go through the layers at once, which keeps them in the cache.
_BATCH_POSITIONS = 1024


def normalise(exemplars: Floats, queries: Floats) -> Floats:
    """FN: each feature's two values as a unit vector, on a new last axis. 0 equals 0."""
    pairs = np.stack(np.broadcast_arrays(exemplars, queries), axis=-1).astype(np.float64)
    pairs[~pairs.any(axis=-1)] = 1
    return np.asarray(pairs / np.hypot(pairs[..., :1], pairs[..., 1:]))


@dataclass(frozen=True, eq=False)
class Layer(Part):
    """`weights` is (outputs, inputs), or (outputs, inputs, width) for a convolution."""

    kind = "snet_layer"
    # PyTorch's names for the arrays of `normalised`.
    NORM_KEYS: ClassVar = ("weight", "bias", "running_mean", "running_var")

    weights: Floats
    bias: Floats

    def normalised(self, arrays: Sequence[Floats], epsilon: float) -> "Layer":
        """This layer with a batch normalisation after it."""
        gamma, beta, mean, variance = arrays
        factor = gamma / np.sqrt(variance + epsilon)
        return Layer((self.weights.T * factor).T, (self.bias - mean) * factor + beta)


@dataclass(frozen=True, eq=False)
class Weights(Part):
    """Convolutions along the features, a hidden layer and the logits, with a ReLU between each.

    The first channel is the exemplar's. Convolutions keep the length by padding with zeros. The
    hidden layer's inputs are ordered by feature, then by channel.
    """

    kind = "snet_weights"
    convolutions: tuple[Layer, ...]
    hidden: Layer
    output: Layer

    def __post_init__(self) -> None:
        layers = [*self.convolutions, self.hidden, self.output]
        shapes = [layer.weights.shape for layer in layers]
        ranks = [len(shape) for shape in shapes]
        fits = (
            len(layers) > 2 and ranks == [3] * (len(layers) - 2) + [2, 2] and min(map(min, shapes))
        )
        if fits:
            given = [2, *(shape[0] for shape in shapes)]
            taken = [shape[1] for shape in shapes]
            fits = given[:-3] == taken[:-2] and given[-2] == taken[-1] and not taken[-2] % given[-3]
            fits &= all(shape[2] % 2 for shape in shapes[:-2])
            fits &= all(layer.bias.shape == layer.weights.shape[:1] for layer in layers)
        if not fits:
            raise EdgegenError(
                f"Layers shaped {', '.join(map(str, shapes))} are no S-Net. It has convolutions of "
                "odd width from two channels, then two dense layers. Other networks convert as "
                "plain ONNX."
            )
        if not all(np.isfinite(a).all() for layer in layers for a in (layer.weights, layer.bias)):
            raise EdgegenError("S-Net's weights hold NaN or infinity. Train it again.")

    @property
    def features(self) -> int:
        return int(self.hidden.weights.shape[1] // len(self.convolutions[-1].bias))

    @property
    def outputs(self) -> int:
        return len(self.output.bias)

    @property
    def pointwise(self) -> bool:
        return all(layer.weights.shape[2] == 1 for layer in self.convolutions)

    def check_features(self, count: int) -> None:
        if count != self.features:
            raise EdgegenError(
                f"This S-Net compares {self.features} features and gets {count}. Use the features "
                "and channels that it was trained on."
            )

    def as_margin(self, same: int = 0) -> Self:
        """With one output, which is positive when the logit `same` is the greater of two."""
        if self.outputs > 2 or same not in (0, 1):
            raise EdgegenError(
                f"A pair network has one or two outputs, and this one has {self.outputs}; the one "
                f"that means 'same class' is 0 or 1, and {same} was given. Check both."
            )
        signs = np.array([[1.0, -1.0] if same == 0 else [-1.0, 1.0]] if self.outputs > 1 else [[1]])
        return replace(self, output=Layer(signs @ self.output.weights, signs @ self.output.bias))

    def embed(self, x: Floats) -> Floats:
        """The convolutions: (pairs, features, 2) to (pairs, features, channels)."""
        for layer in self.convolutions:
            outputs, _, width = layer.weights.shape
            shape = (*x.shape[:2], outputs)
            if width > 1:
                x = sliding_window_view(np.pad(x, [(0, 0), (width // 2,) * 2, (0, 0)]), width, 1)
            x = x.reshape(shape[0] * shape[1], -1) @ layer.weights.reshape(outputs, -1).T
            x += layer.bias
            x = np.maximum(x, 0, out=x).reshape(shape)
        return x

    def head(self, sums: Floats) -> Floats:
        """The logits, from the hidden layer's sums before its bias."""
        return np.maximum(sums + self.hidden.bias, 0) @ self.output.weights.T + self.output.bias

    def forward(self, pairs: Floats) -> Floats:
        """From FN's output to the logits."""
        return self.head(self.embed(pairs).reshape(len(pairs), -1) @ self.hidden.weights.T)

    def logits(self, exemplars: Floats, queries: Floats) -> Floats:
        """(queries, exemplars, outputs), layer by layer."""
        logits = np.empty((len(queries) * len(exemplars), self.outputs))
        step = max(16, _BATCH_POSITIONS // self.features)
        for start in range(0, len(logits), step):
            query, exemplar = np.divmod(np.arange(start, len(logits))[:step], len(exemplars))
            pairs = normalise(exemplars[exemplar], queries[query])
            logits[start : start + step] = self.forward(pairs)
        return logits.reshape(len(queries), len(exemplars), self.outputs)
