"""Run compiled models and whole firmware images on an emulated CPU."""

from edgegen.emulator.core import Core, Cost
from edgegen.emulator.meter import EmulationError

__all__ = ["Core", "Cost", "EmulationError"]
