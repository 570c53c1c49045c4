"""Simulated bootloaders, for the real flashing tools to talk to. Then `application` takes over."""

import binascii
import os
import select
import struct
from functools import reduce
from itertools import accumulate
from operator import xor

OLD = 0x42  # what flash holds at first
ACK, NACK = b"\x79", b"\x1f"


class Bootloader:
    def __init__(self, application):
        self.application, self.finished = application, False

    def __call__(self, descriptor, done):
        self._descriptor, self._done = descriptor, done
        try:
            while not self.finished:
                self.step()
        except EOFError:
            return
        self.application(descriptor, done)

    def read(self, count):
        data = b""
        while len(data) < count:
            if self._done.is_set():
                raise EOFError
            if select.select([self._descriptor], [], [], 0.02)[0]:
                if not (piece := os.read(self._descriptor, count - len(data))):
                    raise EOFError
                data += piece
        return data

    def write(self, data):
        os.write(self._descriptor, data)


class Stm32Rom(Bootloader):
    """An STM32F405's USART bootloader. As in flash, a write can only clear bits."""

    ORIGIN = 0x08000000
    SECTORS = (0, *accumulate([0x4000] * 4 + [0x10000] + [0x20000] * 7))

    def __init__(self, application=None, product_id=0x413):
        super().__init__(application)
        self.flash, self.erased = bytearray([OLD]) * self.SECTORS[-1], []
        self._product_id, self._synchronised = product_id, False

    def _checked(self, data):
        assert reduce(xor, data + self.read(1)) == 0
        return data

    def _offset(self):
        address = int.from_bytes(self._checked(self.read(4)), "big")
        self.write(ACK)
        return address - self.ORIGIN

    def step(self):
        if not self._synchronised:
            self._synchronised = self.read(1) == b"\x7f"
            return self.write(ACK * self._synchronised)
        command, complement = self.read(2)
        if command ^ complement != 0xFF:
            return self.write(NACK)
        self.write(ACK)
        if command == 0x00:
            self.write(bytes.fromhex("0b31 00 01 02 11 21 31 44 63 73 82 92") + ACK)
        elif command == 0x01:
            self.write(b"\x31\0\0" + ACK)
        elif command == 0x02:
            self.write(struct.pack(">BH", 1, self._product_id) + ACK)
        elif command == 0x11:
            start, count = self._offset(), self.read(2)[0] + 1
            self.write(ACK + self.flash[start : start + count].ljust(count, b"\0"))
        elif command == 0x21:
            self.finished = self._offset() == 0
        elif command == 0x31:
            start, count = self._offset(), self.read(1)
            for index, byte in enumerate(self._checked(count + self.read(count[0] + 1))[1:], start):
                self.flash[index] &= byte
            self.write(ACK)
        else:
            assert command == 0x44
            self._erase(self.read(2))

    def _erase(self, head):
        count = (int.from_bytes(head, "big") + 1) & 0xFFFF  # FFFF asks for a mass erase
        listed = struct.unpack(f">{count}H", self._checked(head + self.read(2 * count))[2:])
        self.erased += listed or ["all"]
        for sector in listed or range(len(self.SECTORS) - 1):
            start, end = self.SECTORS[sector : sector + 2]
            self.flash[start:end] = b"\xff" * (end - start)
        self.write(ACK)


class AdafruitDfu(Bootloader):
    """Serial DFU: acknowledged HCI packets in SLIP frames."""

    def __init__(self, application=None):
        super().__init__(application)
        self.image = b""

    def step(self):
        frame = b""
        while (byte := self.read(1)) != b"\xc0":
            frame += byte
        if not frame:
            return
        frame = frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
        assert binascii.crc_hqx(frame[:-2], 0xFFFF) == int.from_bytes(frame[-2:], "little")
        opcode, payload = frame[4], frame[8:-2]
        if opcode == 3:
            self.mode_and_sizes = struct.unpack("<4I", payload)
        elif opcode == 1:
            self.device_type, *_, self.softdevice, self.crc = struct.unpack_from("<2HI3H", payload)
        elif opcode == 4:
            self.image += payload
        self.finished = opcode == 5
        expected = (frame[0] + 1) % 8 << 3
        header = bytes([expected, 0, 0, -expected % 256])
        self.write(b"\xc0" + header.replace(b"\xc0", b"\xdb\xdc") + b"\xc0")
