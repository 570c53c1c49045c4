"""What a stage draws of itself in a report: numbers and words, with no drawing library."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from edgegen.stages.formats import Floats

_RESPONSE_POINTS = 4096
_LOWEST_LINEAR_MEDIAN = 0.08


@dataclass(frozen=True, eq=False)
class Curve:
    """Without a label, it is one of a family that shades from first to last. NaN is a gap."""

    x: Floats
    y: Floats
    label: str = ""
    # In the background, such as a raw signal behind its estimate.
    faint: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    note: str = ""
    log_x: bool = False
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """Where a stage stands. `rate` is that of its input."""

    rate: float | None
    window: int = 0
    # Stream stages: an excerpt of their input, its channels' names, and their output on it.
    x: Floats | None = None
    names: Sequence[str] = ()
    y: Floats | None = None

    @property
    def time_label(self) -> str:
        return "time, s" if self.rate else "sample"

    @property
    def frequency_label(self) -> str:
        return "frequency, Hz" if self.rate else "frequency, cycles a sample"

    def times(self, samples: int) -> Floats:
        return np.arange(samples, dtype=np.float64) / (self.rate or 1)


def liveliness(signal: ArrayLike) -> Floats:
    """Each channel's median step, which steady shaking raises and a knock does not."""
    x = np.asarray(signal, dtype=np.float64)
    return np.asarray(np.median(np.abs(np.diff(x, axis=0, prepend=x[:1])), axis=0))


def response(taps: Floats) -> Curve:
    """The gain of a real or complex FIR filter, against cycles a sample from 0 to 0.5."""
    points = _RESPONSE_POINTS * -(-2 * len(taps) // _RESPONSE_POINTS)
    gain = np.abs(np.fft.fft(taps, points))[: points // 2 + 1]
    return Curve(np.linspace(0, 0.5, len(gain)), gain)


def filter_bank(title: str, responses: Iterable[Curve], scene: Scene, note: str = "") -> Plot:
    """`responses` are gains against cycles a sample. Each is drawn with its peak at 1."""
    rate, given = scene.rate or 1, list(responses)
    peaks = list(filter(None, (c.x[c.y.argmax()] for c in given))) or [0.5]
    # Many octaves crowd together on a linear axis.
    start = min(peaks) / 4 if np.median(peaks) < _LOWEST_LINEAR_MEDIAN else 0
    curves = [
        replace(c, x=c.x[c.x >= start] * rate, y=c.y[c.x >= start] / (c.y.max() or 1))
        for c in given
    ]
    return Plot(title, scene.frequency_label, "gain over peak", curves, note, start > 0, (0, 1.05))
