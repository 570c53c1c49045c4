"""What each column of a table means."""

import re
import unicodedata
from dataclasses import dataclass, field

from edgegen.recordings.formats.text import cells
from edgegen.recordings.formats.text.table import Table
from edgegen.recordings.source import Channel

_STATED_RATE = re.compile(
    r"(?:\bsampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:fs|rate|frequency|abtastrate))"
    r"(?:\W{0,3}(k?)hz)?[\s\"':=,;|)\]]{1,8}(\d[\d.,]{0,20}(?:e[-+]?\d+)?)[\s\",;]{0,4}(khz)?",
    re.I,
)


@dataclass
class Layout:
    """Positions of the columns that are not channels, by role: time, counter, label, trial, group.

    `channels` lists every column that could be read, those with a role included.
    """

    format: str
    channels: list[Channel]
    roles: dict[str, int] = field(default_factory=dict)
    rate: float | None = None
    # The rates that the device can have, of which the time column shows one.
    nominal_rates: tuple[float, ...] = ()
    # Whether slower channels end early, leaving empty cells.
    ragged: bool = False


def words(name: str) -> list[str]:
    """`SampleIndex`, `sample_index` and `Sample index` all give the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def column_channels(table: Table, default: set[int], unit: str = "") -> list[Channel]:
    """Every numeric column as a channel. Those in `default` get `unit` if they state none."""
    channels = []
    for position in (i for i, kind in enumerate(table.kinds) if kind == "number"):
        name = cells.split_unit(table.names[position] if table.names else "")[0]
        own_unit = table.units[position] or (unit if position in default else "")
        name = name or f"column{position}"
        channels.append(Channel(position, name, own_unit, None, position in default))
    return channels


def stated_rate(table: Table) -> float | None:
    """The rate in a title row such as `Sample rate: 250 Hz`."""
    for line in table.preamble:
        if match := _STATED_RATE.search(line[:400]):
            text = match[2].rstrip(".,")
            marks = (table.decimal or ".", ",", ".") if text[-4:-3] != "," else (".",)
            values = (cells.number(text, mark) for mark in marks)
            if rate := next((value for value in values if value), None):
                return rate * (1000 if match[1] or match[3] else 1)
    return None
