"""The shapes in which a network's own framework takes and gives data."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgegen.stages.base import Part


@dataclass(frozen=True)
class Layout(Part):
    """`shape` leaves out the batch, which goes before its axis `batch`.

    An input with a `time` axis is a window, whose channels are all its other axes.
    """

    kind = "network_layout"
    shape: tuple[int, ...]
    batch: int = 0
    time: int | None = None

    @property
    def row_shape(self) -> tuple[int, ...]:
        """(features,) or (channels, samples), as stages take it."""
        if self.time is None:
            return (prod(self.shape),)
        return (prod(self.shape) // self.shape[self.time], self.shape[self.time])

    def to_rows(self, x: NDArray[Any]) -> NDArray[Any]:
        """Data in the framework's shape as stages take it. Any other is left as it is."""
        if x.ndim > self.batch and x.shape[: self.batch] + x.shape[self.batch + 1 :] == self.shape:
            x = np.moveaxis(x, self.batch, 0)
        # Axes of one value make no difference to the order.
        long = tuple(size for size in self.shape if size > 1)
        if not x.ndim or tuple(size for size in x.shape[1:] if size != 1) != long:
            return x
        x = x.reshape(len(x), *self.shape)
        x = x if self.time is None else np.moveaxis(x, self.time + 1, -1)
        return x.reshape(len(x), *self.row_shape)

    def from_rows(self, y: NDArray[Any]) -> NDArray[Any]:
        """Flat rows in the framework's shape."""
        return np.moveaxis(y.reshape(len(y), *self.shape), 0, self.batch)
