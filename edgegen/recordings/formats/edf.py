"""EDF, EDF+ and BDF through edfio, in physical units."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgegen.errors import EdgegenError, require
from edgegen.recordings import limits
from edgegen.recordings.auxiliary import held_indices
from edgegen.recordings.formats.annotations import Annotations
from edgegen.recordings.formats.libraries import reading_as
from edgegen.recordings.options import ReadOptions, option
from edgegen.recordings.selection import check_index, find_name
from edgegen.recordings.source import Block, Channel, Names, Source, choose_channels, unread

_NOT_SIGNALS = ("status", "trigger", "marker", "event", "events", "label", "time", "counter")
_TRIGGER_BITS = 0xFFFF


def _label_signal(names: list[str], options: ReadOptions) -> int | None:
    wanted = options.label_column
    if isinstance(wanted, int):
        return check_index(wanted, len(names), "signal")
    if wanted is None:
        return next((i for i, name in enumerate(names) if name.lower() == "label"), None)
    return None if wanted == "none" else find_name(wanted, names, "signal")


def _record_times(edf: Any) -> NDArray[np.float64]:
    """When each data record starts, in seconds from the first. Only EDF+D leaves gaps."""
    if not edf.reserved.endswith("+D") or edf.is_continuous:
        return np.arange(edf.num_data_records) * float(edf.data_record_duration)
    # edfio tells whether there are gaps, but has no public way to say where.
    keeper = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets = np.array([float(record.tobytes().split(b"\x14")[0]) for record in keeper])
    return np.asarray(onsets - onsets[0])


def open_file(path: Path, options: ReadOptions) -> Source:
    edfio = require("edfio", "formats", "Reading EDF and BDF")
    with path.open("rb") as stream:
        is_bdf = stream.read(1) == b"\xff" or options.format == "bdf"
    kind = "BDF" if is_bdf else "EDF"
    if is_bdf:  # edfio holds a BDF file in memory.
        limits.check_values(path.stat().st_size // 3, limits.MAX_LOADED_VALUES // 4, "It")
    with reading_as(kind):
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        signals = edf.signals
        names = [signal.label for signal in signals]
        label_at = _label_signal(names, options)
        available = [
            Channel(i, s.label, s.physical_dimension, float(s.sampling_frequency), default)
            for i, s in enumerate(signals)
            for default in [s.label.lower() not in _NOT_SIGNALS and i != label_at]
        ]
        times = _record_times(edf)
        notes = edf.annotations if options.label_column is None and label_at is None else ()
        duration = float(edf.data_record_duration)
    chosen, rate = choose_channels(available, options)
    per_record = max(signals[channel.position].samples_per_data_record for channel in chosen)
    if per_record < 1 or not duration > 0 or not len(times):
        raise EdgegenError("It holds no samples. Export it again.")
    samples = per_record * len(times)
    gaps = (
        np.flatnonzero(np.abs(np.diff(times) - duration) > duration / per_record) + 1
    ) * per_record

    def sample_at(seconds: float) -> int:
        record = max(int(np.searchsorted(times, seconds, "right")) - 1, 0)
        within = min(seconds - times[record], duration)
        return int(record * per_record + round(within * per_record / duration))

    def span(note: Any) -> tuple[int, int, str]:
        start = sample_at(note.onset)
        return start, sample_at(note.onset + (note.duration or 0)) - start, note.text

    try:
        annotations = Annotations(map(span, notes), samples)
    except EdgegenError as error:
        raise EdgegenError(
            f"Its annotations have over the limit of {limits.MAX_CLASSES:,} different texts. "
            f"Leave them out with {option('label_column', 'none')}."
        ) from error
    codes = Names("label")

    def values(position: int, first: int, end: int, digital: bool = False) -> NDArray[Any]:
        signal = signals[position]
        with reading_as(kind):
            read = signal.get_digital_slice if digital else signal.get_data_slice
            found = np.asarray(read(first * duration, end * duration))
        own, count = signal.samples_per_data_record, (end - first) * per_record
        return found if own == per_record else found[held_indices(0, count, per_record, own)]

    def blocks() -> Iterator[Block]:
        step = max(1, limits.BLOCK_VALUES // (per_record * len(chosen)))
        for first in range(0, len(times), step):
            end = min(first + step, len(times))
            start, stop = first * per_record, end * per_record
            if label_at is None:
                label = annotations.labels(start, stop)
            elif names[label_at] == "Status":
                label = codes.encode(values(label_at, first, end, digital=True) & _TRIGGER_BITS)
            else:
                label = codes.encode(values(label_at, first, end).round())
            signal = np.stack([values(c.position, first, end) for c in chosen], axis=1)
            yield Block(signal, label, breaks=gaps[(gaps >= start) & (gaps < stop)] - start)

    labels = annotations.names if label_at is None else codes
    return Source(kind, chosen, rate, blocks, labels, None, samples, unread(available, chosen))
