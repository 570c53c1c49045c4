"""Small files to read."""

import warnings

import numpy as np

from edgegen.errors import EdgegenWarning
from edgegen.recordings import ReadOptions, read_recording

SIGNAL = np.random.default_rng(0).normal(0, 900, (120, 3)).round(2)
LABELS = ["rest"] * 60 + ["fäust"] * 60


def table(rows, header=None, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [*filter(None, [header]), *rows])


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_with_notes(paths, **options):
    """The recording, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=EdgegenWarning) as caught:
        recording = read_recording(paths, ReadOptions(**options))
    return recording, " ".join(str(w.message) for w in caught if w.category is EdgegenWarning)


def read(paths, **options):
    """A recording that leaves nothing to warn of."""
    recording, notes = read_with_notes(paths, **options)
    assert not notes
    return recording


def names_of(recording):
    return [recording.classes[code] if code >= 0 else None for code in recording.label]


def lengths(recording):
    return [trial.stop - trial.start for trial in recording.trials()]
