"""GPIO and GPIOTE. A pin is 32 * port + number."""

from functools import partial

from edgegen.emulator.nrf52.peripheral import Bus, Peripheral

_OUTPUT, _INPUT_DISCONNECTED = 1, 2
_EVENT_MODE, _FALLING = 1, 2


class Pins:
    def __init__(self, bus: Bus, ports: int) -> None:
        self._out = 0
        self._ports = [Peripheral(bus, f"P{n}", 0x50000000 + 0x300 * n) for n in range(ports)]
        for number, port in enumerate(self._ports):
            port.declare("OUTSET", 0x508, None, partial(self._drive, 32 * number, True))
            port.declare("OUTCLR", 0x50C, None, partial(self._drive, 32 * number, False))
            for n in range(16 if number else 32):
                port.register(f"PIN_CNF{n}", 0x700 + 4 * n, _INPUT_DISCONNECTED, allowed=0xF)
        self._events = Peripheral(bus, "GPIOTE", 0x40006000)
        self._events.interrupts()
        self._events.event("IN0", 0x100)
        self._events.register("CONFIG0", 0x510, allowed=0x33F01 if ports > 1 else 0x31F01)

    def _drive(self, first: int, high: bool, bits: int) -> None:
        self._out = self._out | bits << first if high else self._out & ~(bits << first)

    def driven_low(self, pin: int) -> bool:
        configuration = self._ports[pin // 32].values[f"PIN_CNF{pin % 32}"]
        return bool(configuration & _OUTPUT) and not self._out >> pin & 1

    def fall(self, pin: int) -> None:
        """Something outside pulls the pin low."""
        if self._events.values["CONFIG0"] == _EVENT_MODE | pin << 8 | _FALLING << 16:
            self._events.fire("IN0")
