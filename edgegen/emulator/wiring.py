"""What lies outside an emulated chip: the serial cable and the signal at its ADC."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgegen.errors import EdgegenError
from edgegen.link.protocol import BITS_PER_BYTE

_BAUD_TOLERANCE = 0.03


class SerialLine:
    """`baud` is the host's; the pins are those that the board wires to it."""

    def __init__(self, baud: int, tx_pin: int, rx_pin: int) -> None:
        self.baud, self._tx_pin, self._rx_pin = baud, tx_pin, rx_pin
        self.to_device, self.to_host = bytearray(), bytearray()

    def seconds(self, count: int) -> float:
        return count * BITS_PER_BYTE / self.baud

    def _carry(self, data: bytes, baud: float) -> bytes:
        understood = abs(baud / self.baud - 1) < _BAUD_TOLERANCE
        return data if understood else bytes(byte * 37 % 256 for byte in data)

    def take(self, count: int, baud: float, pin: int) -> bytes:
        data = bytes(self.to_device[:count])
        del self.to_device[:count]
        return self._carry(data, baud) if pin == self._rx_pin else b""

    def give(self, data: bytes, baud: float, pin: int) -> None:
        if pin == self._tx_pin:
            self.to_host += self._carry(data, baud)


class Tape:
    """ADC counts that advance by a frame at each conversion. After the end the last frame stays."""

    def __init__(self, channels: int, resting_count: int) -> None:
        self._counts = np.full((1, channels), resting_count, np.int32)
        self._loop = False
        self.position = 1

    def play(self, counts: NDArray[Any], loop: bool = False) -> None:
        channels = self._counts.shape[1]
        if counts.ndim != 2 or counts.shape[1] != channels or not len(counts):
            raise EdgegenError(
                f"The emulated ADC has {channels} channels and cannot play an array of shape "
                f"{counts.shape}. Choose the recording's channels with --channels."
            )
        self._counts, self._loop, self.position = counts.astype(np.int32), loop, 0

    @property
    def finished(self) -> bool:
        return not self._loop and self.position >= len(self._counts)

    def next_frame(self) -> NDArray[np.int32]:
        index = -1 if self.finished else self.position % len(self._counts)
        self.position += 1
        frame: NDArray[np.int32] = self._counts[index]
        return frame
