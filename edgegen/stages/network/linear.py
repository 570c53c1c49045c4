"""Dense and convolution layers, each with an optional ReLU."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from edgegen.stages.formats import Floats
from edgegen.stages.network.layer import (
    HEADROOM,
    LIMIT,
    Call,
    Code,
    Demand,
    Layer,
    Notes,
    Port,
    channel_peaks,
    channel_scales,
)
from edgegen.stages.network.matrix import Matrix
from edgegen.stages.network.sweep import Axis, describe, sweep


@dataclass(frozen=True, eq=False)
class Linear(Layer):
    matrix: Matrix
    relu: bool

    @property
    @abstractmethod
    def channels(self) -> int:
        """Input values at each position."""

    @property
    def padded(self) -> bool:
        return False

    @abstractmethod
    def _products(self, x: Floats) -> Floats:
        """(any, outputs), before the ReLU."""

    def spread(self, by_channel: Floats) -> Floats:
        """A value for each input channel, as one for each of the matrix's inputs."""
        return by_channel

    @property
    def operations(self) -> int:
        return self.size * self.matrix.inputs

    @property
    def matrices(self) -> Sequence[Matrix]:
        return (self.matrix,)

    def with_matrices(self, matrices: Sequence[Matrix]) -> Self:
        return replace(self, matrix=matrices[0])

    def matrix_scales(self, inputs: Sequence[Floats]) -> Sequence[Floats]:
        return (self.spread(inputs[0][: self.channels]),)

    def input_period(self, period: int) -> int:
        return self.channels

    def forward(self, inputs: Sequence[Floats], notes: Notes) -> Floats:
        y = self._products(inputs[0])
        # Before the ReLU, so that a unit which seldom fires has room when it does.
        notes["peak"] = channel_peaks(y, self.matrix.outputs)
        notes["means"] = [self.spread(inputs[0].reshape(-1, self.channels).mean(axis=0))]
        return (np.maximum(y, 0) if self.relu else y).reshape(len(inputs[0]), -1)

    def scale(self, inputs: Sequence[Floats], peak: Floats, demand: Demand) -> Floats:
        (scale,) = self.matrix_scales(inputs)
        # A unit whose terms happened to cancel on a few calibration rows still needs room.
        terms = np.linalg.norm(self.matrix.weights * self.matrix.by_row(scale), axis=1)
        peak = np.maximum(peak, terms * LIMIT / HEADROOM / 16)
        return np.resize(channel_scales(peak, demand, self.matrix.finest_output(scale)), self.size)

    def _fields(self, port: Port, **geometry: Any) -> dict[str, Any]:
        (scale,), output = self.matrix_scales(port.inputs), port.output[: self.matrix.outputs]
        matrix = self.matrix.lower(scale, port.means[0], port.bits[0], output)
        return {"matrix": matrix, **geometry, "relu": self.relu, "wide": port.wide}

    def _summary(self, port: Port) -> str:
        relu = ", ReLU" * self.relu
        return f"{self.channels} to {self.matrix.outputs}{relu}, {port.bits[0]}-bit weights"


@dataclass(frozen=True, eq=False)
class Dense(Linear):
    kind = "network_dense"
    positions: int = 1

    def __post_init__(self) -> None:
        if self.matrix.groups != 1:
            raise ValueError("a dense layer has no groups")

    @property
    def size(self) -> int:
        return self.positions * self.matrix.outputs

    @property
    def channels(self) -> int:
        return self.matrix.inputs

    @property
    def input_sizes(self) -> tuple[int, ...]:
        return (self.positions * self.channels,)

    def _products(self, x: Floats) -> Floats:
        return self.matrix.apply(x.reshape(-1, self.channels))

    def lower(self, port: Port) -> Code:
        fields = self._fields(port, positions=self.positions, inputs=self.channels)
        where = f"at {self.positions} positions, " * (self.positions > 1)
        return Code("eg_matrix.h", where + self._summary(port), [Call("dense", fields)])


@dataclass(frozen=True, eq=False)
class Convolution(Linear):
    """The matrix's inputs are ordered by row, column and channel. Padding is zeros."""

    kind = "network_conv"
    rows: Axis
    columns: Axis

    def __post_init__(self) -> None:
        if self.matrix.inputs % self._taps:
            raise ValueError("a convolution's weights do not match its kernel")

    @property
    def _taps(self) -> int:
        return self.rows.kernel * self.columns.kernel

    @property
    def size(self) -> int:
        return self.rows.outputs * self.columns.outputs * self.matrix.outputs

    @property
    def channels(self) -> int:
        return self.matrix.inputs // self._taps * self.matrix.groups

    @property
    def input_sizes(self) -> tuple[int, ...]:
        return (self.rows.size * self.columns.size * self.channels,)

    @property
    def padded(self) -> bool:
        return self.rows.padded or self.columns.padded

    def spread(self, by_channel: Floats) -> Floats:
        return np.tile(by_channel.reshape(self.matrix.groups, -1), self._taps)

    def _products(self, x: Floats) -> Floats:
        rows, columns, groups = self.rows, self.columns, self.matrix.groups
        depth = self.channels // groups
        weights = self.matrix.weights.reshape(groups, -1, rows.kernel, columns.kernel, depth)
        x = x.reshape(len(x), rows.size, columns.size, groups, depth)
        y = np.zeros((len(x), rows.outputs, columns.outputs, groups, weights.shape[1]))
        for row, column, under, sums in sweep(x, y, rows, columns):
            by_group = under.reshape(-1, groups, depth).swapaxes(0, 1)
            products = by_group @ weights[:, :, row, column].swapaxes(1, 2)
            sums += products.swapaxes(0, 1).reshape(sums.shape)
        return y.reshape(-1, self.matrix.outputs) + self.matrix.bias

    def lower(self, port: Port) -> Code:
        groups = self.matrix.groups
        fields = self._fields(
            port,
            rows=asdict(self.rows),
            columns=asdict(self.columns),
            groups=groups,
            depth=self.channels // groups,
        )
        return Code(
            "eg_matrix.h",
            f"{describe(self.rows, self.columns)}, {self._summary(port)}",
            [Call("convolution", fields, ("in0", "out", "work"))],
            work=self.matrix.inputs,
        )
