"""Tremor extraction: stream stages for `edgegen.convert`, float baselines, metrics and signals."""

from edgegen.stages.kalman import Kalman
from edgegen.stages.tremor.fitted import FittedPredictor
from edgegen.stages.tremor.frozen import FrozenPredictor
from edgegen.stages.tremor.wake import FrozenWake, Wake
from edgegen.tremor.baselines import BMFLC, EBMFLC, Butterworth
from edgegen.tremor.metrics import nrmse, prf, snr
from edgegen.tremor.signals import Mixture, set_a, set_b

__all__ = [
    "BMFLC",
    "EBMFLC",
    "Butterworth",
    "FittedPredictor",
    "FrozenPredictor",
    "FrozenWake",
    "Kalman",
    "Mixture",
    "Wake",
    "nrmse",
    "prf",
    "set_a",
    "set_b",
    "snr",
]
