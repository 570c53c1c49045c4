"""Find a board's serial port by its USB identifiers. No port is opened here."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from serial.tools import list_ports

from edgegen.errors import EdgegenError


def usb_ports() -> dict[str, str]:
    """The "VVVV:PPPP" of each USB serial port, by its name."""
    found = sorted(port for port in list_ports.comports() if port.vid is not None)
    return {port.device: f"{port.vid:04X}:{port.pid or 0:04X}" for port in found}


def matching_ports(usb_ids: Sequence[str]) -> list[str]:
    return [
        name
        for name, usb_id in usb_ports().items()
        if any(fnmatchcase(usb_id, pattern.upper()) for pattern in usb_ids)
    ]


def find_port(usb_ids: Sequence[str], owner: str, option: str = "--port") -> str:
    """The only port that matches. Another device's port is never guessed at."""
    matches = matching_ports(usb_ids)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise EdgegenError(
            f"Several ports could be that of {owner}: {', '.join(matches)}. Name one with {option}."
        )
    others = ", ".join(usb_ports())
    raise EdgegenError(
        f"Found no serial port of {owner}. Plug it in, or name its port with {option}"
        + (f" (there are: {others})." if others else ".")
    )
