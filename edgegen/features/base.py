"""What the transformers over window stages share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin

from edgegen.errors import EdgegenError
from edgegen.stages.base import Step
from edgegen.stages.chain import run_steps
from edgegen.stages.formats import Floats


class WindowTransformer(TransformerMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """(windows, channels, samples) to (windows, features), by channel first.

    Nothing is learnt: `fit` only notes the windows' shape, and `transform` works without it.
    """

    @abstractmethod
    def to_steps(self, shape: tuple[int, ...]) -> Sequence[Step]:
        """The stages for windows of (channels, samples)."""

    @abstractmethod
    def channel_features(self, samples: int) -> list[str]:
        """The names of one channel's features."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _windows(self, X: ArrayLike) -> NDArray[Any]:
        windows = np.asarray(X)
        if windows.ndim != 3 or not windows.size or windows.dtype.kind not in "iuf":
            raise EdgegenError(
                f"{type(self).__name__} takes numbers shaped (windows, channels, samples), not "
                f"{windows.shape}. For one channel, pass X[:, None, :]."
            )
        if not np.isfinite([windows.min(), windows.max()]).all():
            raise EdgegenError("The windows hold NaN or infinity. Remove or fill those samples.")
        return windows

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        _, self.n_channels_, self.n_samples_ = self._windows(X).shape
        self.to_steps((self.n_channels_, self.n_samples_))
        return self

    def transform(self, X: ArrayLike) -> Floats:
        windows = self._windows(X)
        shape = windows.shape[1:]
        if hasattr(self, "n_channels_") and shape != (self.n_channels_, self.n_samples_):
            raise EdgegenError(
                f"{type(self).__name__} was fitted on {self.n_channels_} channels of "
                f"{self.n_samples_} samples, and gets {shape[0]} of {shape[1]}. Cut them alike."
            )
        return run_steps(self.to_steps(shape), windows)

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> NDArray[Any]:
        """`input_features` names the channels."""
        if not hasattr(self, "n_channels_"):
            raise EdgegenError("Feature names depend on the windows' shape. Call fit first.")
        default = [f"ch{index}" for index in range(self.n_channels_)]
        channels = default if input_features is None else input_features
        features = self.channel_features(self.n_samples_)
        return np.array([f"{c}_{feature}" for c in channels for feature in features], dtype=object)
