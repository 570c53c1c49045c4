"""Run layers in floating point, and settle the scale of every value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import gcd
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgegen.stages.formats import Floats
from edgegen.stages.lowering import Statistics
from edgegen.stages.network.layer import Demand, Layer, Notes
from edgegen.stages.network.moves import Input

_BATCH_VALUES = 1 << 23


def passes(layers: Sequence[Layer], x: NDArray[Any]) -> Iterator[tuple[list[Floats], list[Notes]]]:
    """Every layer's output and notes, for a few rows at a time."""
    # A share of the operations stands for the sequences inside recurrent layers.
    values = sum(max(layer.size, layer.operations // 256) for layer in layers)
    rows = max(1, _BATCH_VALUES // values)
    for start in range(0, len(x), rows):
        batch = np.asarray(x[start : start + rows], dtype=np.float64)
        outputs: list[Floats] = []
        notes: list[Notes] = [{} for _ in layers]
        for layer, noted in zip(layers, notes, strict=True):
            inputs = [outputs[source] for source in layer.sources]
            outputs.append(layer.forward(inputs or [batch.reshape(len(batch), -1)], noted))
        yield outputs, notes


def evaluate(layers: Sequence[Layer], x: NDArray[Any], wanted: Sequence[int]) -> list[Floats]:
    """The outputs of the layers `wanted`."""
    parts = [[outputs[index] for index in wanted] for outputs, _ in passes(layers, x)]
    empty = [np.empty((0, layers[index].size)) for index in wanted]
    return [np.concatenate(column) for column in zip(empty, *parts, strict=True)]


def measure(layers: Sequence[Layer], x: NDArray[Any]) -> list[Statistics]:
    """Each layer's peaks, and the mean input of each of its matrices."""
    seen: list[Statistics] = [{"peak": 0.0, "means": [0.0] * len(n.matrices)} for n in layers]
    for outputs, notes in passes(layers, x):
        for y, noted, kept in zip(outputs, notes, seen, strict=True):
            peak = noted["peak"] if "peak" in noted else np.array([np.abs(y).max()])
            kept["peak"] = np.maximum(kept["peak"], peak)
            means = zip(kept["means"], noted.get("means", ()), strict=True)
            kept["means"] = [total + mean * len(y) / len(x) for total, mean in means]
    return seen


@dataclass(frozen=True, eq=False)
class Tensor:
    """A layer's output: its scales, those that it was made from, and whether it has 32 bits."""

    inputs: list[Floats]
    scale: Floats
    wide: bool


def plan_tensors(
    layers: Sequence[Layer], statistics: Sequence[Statistics], input_scale: Floats
) -> list[Tensor]:
    periods = [0] * len(layers)
    # An input keeps 32 bits when it is only normalised, which brings quiet rows up to full scale.
    wide = [isinstance(layer, Input) for layer in layers[:-1]] + [True]
    for index, layer in reversed(list(enumerate(layers))):
        for source in layer.sources:
            periods[source] = gcd(periods[source], layer.input_period(periods[index]))
            wide[source] &= layer.takes_wide
    tensors: list[Tensor] = []
    for layer, seen, period, is_wide in zip(layers, statistics, periods, wide, strict=True):
        inputs = [tensors[source].scale for source in layer.sources] or [input_scale]
        scale = layer.scale(inputs, seen["peak"], Demand(period, is_wide))
        tensors.append(Tensor(inputs, scale, is_wide))
    return tensors
