"""Plain CSV."""

from pathlib import Path

import numpy as np

from edgegen.decoding import decode_text
from edgegen.recordings.formats.arrays import Array, open_arrays
from edgegen.recordings.options import ReadOptions
from edgegen.recordings.source import Source


def open_file(path: Path, options: ReadOptions) -> Source:
    lines = decode_text(path.read_bytes(), str(path)).splitlines()
    names = lines.pop(0).split(",") if lines[0][:1].isalpha() else []
    values = np.loadtxt(lines, delimiter=",", ndmin=2)
    whole = (values == values.round()).all()
    arrays = {"signal": Array.of(values.astype(np.int32) if whole else values)}
    if "label" in names:
        options = options.updated({"label_column": names.index("label")})
    return open_arrays("text", arrays, options)
