"""ADS1298 and ADS1299 front ends, as seen from their SPI bus."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from edgegen.emulator.machine import Machine
from edgegen.emulator.wiring import Tape
from edgegen.firmware.plan import Plan

if TYPE_CHECKING:
    from edgegen.emulator.nrf52.pins import Pins

RESET, START, STOP, RDATAC, SDATAC = 0x06, 0x08, 0x0A, 0x10, 0x11
READ, WRITE = 0x20, 0x40
CONFIG1, CONFIG3, CH1SET = 0x01, 0x03, 0x05

_RESET_VALUES = {
    "ads1298": (0x92, 0x06, 0x00),
    "ads1299": (0x3E, 0x96, 0x61),
}  # ID, CONFIG1, CHnSET
_CLOCK_OUTPUT, _REFERENCE_ON, _OFF_OR_NOT_ELECTRODE = 0x20, 0x80, 0x87
_FASTEST_COMMAND_HZ = 2.048e6
_LIMIT = 2**23


class Ads:
    def __init__(self, machine: Machine, kind: str) -> None:
        self._machine, self._kind = machine, kind
        self._reset()

    def _reset(self) -> None:
        identity, config1, channel = _RESET_VALUES[self._kind]
        self.registers = {0: identity, CONFIG1: config1, CONFIG3: 0x40}
        self.registers |= {CH1SET + n: channel for n in range(8)}
        self.streaming, self.converting = True, False
        self._readout = bytes(27)

    @property
    def rate(self) -> int:
        config1 = self.registers[CONFIG1]
        return (32000 if self._kind == "ads1298" and config1 & 0x80 else 16000) >> (config1 & 7)

    def convert(self, counts: list[int]) -> None:
        readout = bytearray(b"\xc0\0\0")
        for n, count in enumerate([*counts, *[0] * (8 - len(counts))]):
            off = self.registers[CH1SET + n] & _OFF_OR_NOT_ELECTRODE
            heard = count if self.registers[CONFIG3] & _REFERENCE_ON and not off else 0
            readout += max(-_LIMIT, min(heard, _LIMIT - 1)).to_bytes(3, "big", signed=True)
        self._readout = bytes(readout)

    def exchange(self, sent: bytes, clock: float) -> bytes:
        code = sent[0]
        if not any(sent):
            return (self._readout if self.streaming else b"").ljust(len(sent), b"\0")
        if code & 0xE0 in (READ, WRITE) and len(sent) == 3 and sent[1] == 0:
            return self._access(code, sent[2], clock)
        if len(sent) > 1 or code not in (RESET, START, STOP, RDATAC, SDATAC):
            raise self._machine.error(f"the {self._kind} command {sent.hex(' ')} is not modelled")
        if code == RESET:
            self._reset()
        elif code in (START, STOP):
            self.converting = code == START
        else:
            self.streaming = code == RDATAC
        return b"\0"

    def _access(self, code: int, value: int, clock: float) -> bytes:
        address = code & 0x1F
        if address not in self.registers or clock > _FASTEST_COMMAND_HZ:
            raise self._machine.error(
                f"{self._kind} register {address} at {clock / 1e6:g} MHz is not modelled"
            )
        if self.streaming:
            return self._readout[:3]
        if code & WRITE and address:
            self.registers[address] = value
        return bytes([0, 0, self.registers[address]])


class AdsBank:
    """The chips that a plan names. They keep their state when the processor resets."""

    def __init__(self, machine: Machine, tape: Tape, plan: Plan) -> None:
        self._machine, self._tape = machine, tape
        self._wires: Any = plan.adc.macros
        selects: Any = self._wires.get("ADS_SELECT_PINS", [])
        self.chips = [Ads(machine, plan.settings.source) for _ in selects]
        self._run = 0

    def connect(self, pins: Pins) -> None:
        self._pins = pins
        self._restart_clock()

    def _restart_clock(self) -> None:
        self._run += 1
        self._schedule(self._machine.now)

    def _schedule(self, previous: float) -> None:
        if self.chips and self.chips[0].converting:
            time = previous + self._machine.board.clock_hz / self.chips[0].rate
            self._machine.at(time, partial(self._convert, self._run, time))

    def _convert(self, run: int, time: float) -> None:
        if run == self._run and self.chips:
            counts = self._tape.next_frame().tolist()
            for index, chip in enumerate(self.chips):
                if chip.converting:
                    chip.convert(counts[8 * index : 8 * index + 8])
            self._pins.fall(self._wires["ADS_READY_PIN"])
            self._schedule(time)

    def exchange(self, sent: bytes, clock: float, pins: list[int]) -> bytes:
        answer = b"\xff" * len(sent)  # the pull-up
        wired = [self._wires.get(f"ADS_{name}_PIN") for name in ("SCK", "MOSI", "MISO")]
        if not self.chips or pins != wired:
            return answer
        first = self.chips[0]
        was_converting, clocks_others = first.converting, first.registers[CONFIG1] & _CLOCK_OUTPUT
        for chip, pin in zip(self.chips, self._wires["ADS_SELECT_PINS"], strict=False):
            if self._pins.driven_low(pin) and (chip is first or clocks_others):
                answer = chip.exchange(sent, clock)
        if first.converting != was_converting:
            self._restart_clock()
        return answer
