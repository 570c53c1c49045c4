"""Wavelet scattering of orders 0 to 2, averaged over a window."""

from edgegen.stages.scattering.bank import Bank, FilterBank, Path
from edgegen.stages.scattering.base import ScatteringStage
from edgegen.stages.scattering.log import ScatteringLog
from edgegen.stages.scattering.streaming import StreamingScattering
from edgegen.stages.scattering.windowed import WindowedScattering

__all__ = [
    "Bank",
    "FilterBank",
    "Path",
    "ScatteringLog",
    "ScatteringStage",
    "StreamingScattering",
    "WindowedScattering",
]
