"""The nRF52832 and nRF52840, as far as the firmware uses them."""

from edgegen.emulator.nrf52.chip import Nrf52

__all__ = ["Nrf52"]
