"""The rate and the gaps that a time column or a sample counter shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_USUAL_RATES = (25, 30, 50, 60, 100, 120, 125, 128, 200, 250, 256, 400, 500, 512, 800, 1000, 1024)
_USUAL_RATES_ABOVE = (1500, 1600, 2000, 2048, 4000, 5000, 8000, 10_000)
# Radio links stamp samples in bursts, so a shorter pause in uneven times proves nothing.
_BURST_SECONDS = 0.25
_LONGEST_BURST_SECONDS = 1.0
# In seconds this is 10 Hz; in milliseconds it would be 10 kHz, faster than EMG is sampled.
_LONGEST_STEP_IN_SECONDS = 0.1001


@dataclass(frozen=True)
class Clock:
    """A time column. `rate` is None if its unit is unknown; steps are in the column's unit."""

    rate: float | None
    even: bool
    step: float
    longest_step: float

    def jumps(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
        steps = after - before
        backwards = steps < (0 if self.even else -self.longest_step)
        midnight = np.abs(steps + 86_400) <= self.longest_step
        return np.asarray((steps > self.longest_step) | (backwards & ~midnight))


@dataclass(frozen=True)
class Counter:
    """A column that rises by `step` and wraps at a power of two, or at `modulus`."""

    step: float
    modulus: float

    def jumps(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
        lost = after - before - self.step
        wraps = np.isin(-lost, [self.modulus, *(2.0**bits for bits in range(3, 33))])
        return np.asarray((np.abs(lost) > 0) & ~wraps)


def _commonest(values: NDArray[Any]) -> tuple[float, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return (float(distinct[counts.argmax()]), int(counts.max())) if len(values) else (0.0, 0)


def fit_counter(values: NDArray[np.float64]) -> Counter | None:
    """None unless nearly every step is the same whole number."""
    steps = np.diff(values[np.isfinite(values)])
    step, count = _commonest(steps)
    if step < 1 or step % 1 or count < 0.85 * len(steps):
        return None
    fall, falls = _commonest(steps[steps < 0])
    return Counter(step, step - fall if falls > 1 else 0.0)


def epoch_unit(value: float) -> str | None:
    """The unit in which this is a Unix time between 2001 and 2096."""
    return next((unit for unit, size in SECONDS.items() if 1e9 <= value * size < 4e9), None)


def fit_clock(values: NDArray[np.float64], unit: str | None) -> Clock | None:
    """None if the column does not advance."""
    index = np.flatnonzero(np.isfinite(values))
    times = values[index]
    steps = np.diff(times) / np.diff(index)
    if not (steps > 0).any():
        return None
    typical = float(np.quantile(steps, 0.5, method="lower"))
    odd = int((np.abs(steps - typical) > 0.1 * typical).sum())
    even = typical > 0 and odd <= max(min(2, len(steps) // 3), 0.05 * len(steps))
    unit = unit or epoch_unit(float(times[0]))
    longest = (
        1.5 * typical if even else 3 * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
    )
    if unit is None and typical <= _LONGEST_STEP_IN_SECONDS and longest < 1:
        unit = "s"
    if unit and not even:
        longest = max(longest, _BURST_SECONDS / SECONDS[unit])
    pauses = steps[steps > 10 * max(typical, 0)]
    if unit and len(pauses) >= 3 and pauses.sum() > 0.8 * steps[steps > 0].sum():
        # Nearly all of the time lies in short pauses: they separate bursts, and are no gaps.
        pause = float(np.median(pauses)) * SECONDS[unit]
        if pause <= _LONGEST_BURST_SECONDS:
            even, longest = False, max(3 * pause, _BURST_SECONDS) / SECONDS[unit]
    jumps = Clock(None, even, typical, longest).jumps(np.zeros(1), steps) | (steps < -longest)
    step, error = _slope(index, times, np.concatenate([[0], np.cumsum(jumps)]))
    if not step > 0:
        return None
    rate = unit and _round_rate(1 / (step * SECONDS[unit]), error / step, even)
    return Clock(rate or None, even, step, longest)


def _slope(index: NDArray[Any], times: NDArray[Any], stretch: NDArray[Any]) -> tuple[float, float]:
    """The least-squares time per sample within the stretches between gaps, and its uncertainty."""

    def centred(values: NDArray[Any]) -> NDArray[Any]:
        values = values - values[0]
        return np.asarray(values - (np.bincount(stretch, values) / np.bincount(stretch))[stretch])

    x, y = centred(index), centred(times)
    if not x.any():
        return 0.0, 0.0
    slope = float(x @ y / (x @ x))
    noise = max(float(np.abs(y - slope * x).max()), float(np.spacing(np.abs(times).max())))
    return slope, noise / float(np.abs(x).max())


def _round_rate(rate: float, relative_error: float, even: bool) -> float:
    """The plainest rate that the times allow."""
    usual = min(_USUAL_RATES + _USUAL_RATES_ABOVE, key=lambda known: abs(known - rate))
    tolerance = min(max(relative_error, 1e-9), 0.02)
    if abs(usual / rate - 1) <= (tolerance if even else max(tolerance, 0.01)):
        return float(usual)
    candidates = (float(f"{rate:.{digits}g}") for digits in range(3, 12))
    return next((near for near in candidates if abs(near / rate - 1) <= tolerance), rate)
