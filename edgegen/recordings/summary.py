"""What a recording holds, found in one pass and in bounded memory."""

from collections import Counter
from typing import Any

import numpy as np

from edgegen.recordings.checks import check_signal, warn
from edgegen.recordings.dataset import Outline, follow_files, organise
from edgegen.recordings.options import ReadOptions
from edgegen.recordings.paths import Paths
from edgegen.recordings.recording import NO_RATE
from edgegen.recordings.stream import iter_chunks

_CHECKED_VALUES = 2**23


def describe_recording(paths: Paths, options: ReadOptions) -> dict[str, Any]:
    """The facts that `edgegen inspect` prints. Whatever is doubtful is an `EdgegenWarning`."""
    stream = iter_chunks(paths, options)
    outlines: list[Outline] = []
    opening, samples = [], 0
    low, high = np.full(stream.channels, np.inf), np.full(stream.channels, -np.inf)
    for piece in follow_files(stream, outlines):
        if samples * stream.channels < _CHECKED_VALUES:
            opening.append(piece)
        samples += len(piece)
        by_channel = np.ascontiguousarray(piece.T)
        low, high = np.minimum(low, by_channel.min(1)), np.maximum(high, by_channel.max(1))
    classes = organise(outlines, options)
    counts: Counter[str | None] = Counter()
    for name, count in (run for outline in outlines for run in outline.runs):
        counts[name] += count
    trials = [trial for outline in outlines for trial in outline.trials]
    if stream.rate is None:
        warn(NO_RATE)
    check_signal(np.concatenate(opening), channel_names=stream.channel_names)
    return {
        "format": stream.first.source.format,
        "files": len(outlines),
        "rate": stream.rate,
        "channels": stream.channels,
        "samples": samples,
        "seconds": samples / stream.rate if stream.rate else None,
        "first": opening[0][0].tolist(),
        "minimum": low.tolist(),
        "maximum": high.tolist(),
        "channel_names": list(stream.channel_names),
        "units": list(stream.units),
        "unread": stream.first.source.unread,
        "classes": list(classes),
        "class_samples": [counts[name] for name in classes],
        "trials": len(trials),
        "groups": sorted({int(trial.group) for trial in trials}),
    }
