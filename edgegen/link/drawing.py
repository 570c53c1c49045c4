"""Bars and traces made of characters."""

import numpy as np

from edgegen.stages.formats import Floats

_EIGHTHS = " ▏▎▍▌▋▊▉"
_HEIGHTS = "▁▂▃▄▅▆▇"
_BRAILLE = 0x2800
# The bit of each dot of a braille character, by row and column.
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])

# For terminals that cannot show these characters.
TO_ASCII = (
    dict.fromkeys(map(ord, "█" + _EIGHTHS[1:] + _HEIGHTS), "#")
    | dict.fromkeys(range(_BRAILLE + 1, _BRAILLE + 256), "*")
    | {ord("·"): "."}
)


def bar(share: float, width: int) -> str:
    whole, rest = divmod(round(min(max(share, 0.0), 1.0) * width * 8), 8)
    return ("█" * whole + _EIGHTHS[rest]).ljust(width)[:width]


def column(share: float) -> str:
    return _HEIGHTS[min(int(share * len(_HEIGHTS)), len(_HEIGHTS) - 1)]


def trace(times: Floats, values: Floats, width: int, height: int) -> list[str]:
    """Lines of braille that span the values' range. `times` go from 0 (left) to 1 (right)."""
    across, down = 2 * width, 4 * height
    x = np.clip((times * across).astype(int), 0, across - 1)
    span = np.ptp(values)
    y = np.rint((values.max() - values) / span * (down - 1)) if span else np.full(len(x), down // 2)
    # A dot column reaches back to the value before it, unless results were lost in between.
    gaps = np.diff(times, prepend=times[0])
    before = np.where(gaps <= 2 * np.median(gaps), np.r_[y[0], y[:-1]], y)
    top, bottom = np.full(across, np.inf), np.full(across, -np.inf)
    np.minimum.at(top, x, np.minimum(y, before))
    np.maximum.at(bottom, x, np.maximum(y, before))
    rows = np.arange(down)[:, None]
    lit = ((top <= rows) & (rows <= bottom)).reshape(height, 4, width, 2)
    codes = (lit * _DOTS[:, None, :]).sum(axis=(1, 3))
    return ["".join(chr(_BRAILLE + code) if code else " " for code in row) for row in codes]
