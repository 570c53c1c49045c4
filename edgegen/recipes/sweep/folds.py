"""The parts that cross-validation holds out in turn. No window lies in two of them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edgegen.errors import EdgegenError
from edgegen.recordings import Recording
from edgegen.recordings.recording import changes

_MOST_FOLDS = 12
_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Folds:
    """Each group of `recording` is in one fold, and gets one score."""

    recording: Recording
    held_out: tuple[tuple[int, ...], ...]
    # "group", or "block" where the recording's own groups would not do.
    unit: str
    notes: tuple[str, ...] = ()

    @property
    def groups(self) -> list[int]:
        return sorted(group for fold in self.held_out for group in fold)


def _classes_by_group(recording: Recording) -> dict[int, list[int]]:
    """Of the groups that have a label."""
    found: dict[int, set[int]] = {}
    for trial in recording.trials() if recording.label is not None else ():
        assert recording.label is not None
        labels = set(np.unique(recording.label[trial]).tolist()) - {-1}
        found.setdefault(int(recording.group[trial.start]), set()).update(labels)
    return {group: sorted(labels) for group, labels in found.items() if labels}


def _in_blocks(recording: Recording, count: int) -> Recording:
    """Each class's signal in consecutive blocks, of whole runs if it has enough of them."""
    assert recording.label is not None
    starts = [trial.start for trial in recording.trials()]
    edges = np.union1d(changes(recording.label), [*starts, recording.samples]).astype(int)
    runs: dict[int, list[range]] = {}
    for start, stop in pairwise(edges.tolist()):
        runs.setdefault(int(recording.label[start]), []).append(range(start, stop))
    block = np.zeros(recording.samples, dtype=np.int32)
    for own in runs.values():
        total, before = sum(map(len, own)), 0
        for index, run in enumerate(own):
            place = (before + np.arange(len(run))) * count // total
            block[run.start : run.stop] = index * count // len(own) if len(own) >= count else place
            before += len(run)
    return replace(
        recording, trial=np.searchsorted(starts, range(len(block)), "right"), group=block
    )


def plan_folds(recording: Recording, count: int | None = None) -> Folds:
    """By default each group is a fold of its own, up to 12."""
    classes = _classes_by_group(recording)
    present = {label for labels in classes.values() for label in labels}
    if len(present) < 2:
        raise EdgegenError("The sweep needs two labelled classes. Record another.")
    lonely = [c for c in sorted(present) if sum(c in own for own in classes.values()) < 2]
    if len(present) - len(lonely) < max(2, len(present) / 2):
        blocks = _in_blocks(recording, count or _BLOCKS)
        note = (
            "No group can be held out and leave its classes to train on, so each class's signal "
            "was cut into consecutive blocks. They share a sitting, which flatters accuracy."
        )
        return Folds(blocks, tuple((block,) for block in blocks.groups), "block", (note,))
    if count and count > len(classes):
        raise EdgegenError(
            f"There are {len(classes)} groups, too few for {count} folds. Use --folds "
            f"{len(classes)} or fewer."
        )
    # Dealing out groups in the order of their classes spreads each class over the folds.
    order = sorted(classes, key=lambda group: (classes[group], group))
    count = count or min(len(order), _MOST_FOLDS)
    names = ", ".join(recording.classes[label] for label in lonely)
    notes = (f"These classes lie in one group only, so they always count as errors: {names}.",)
    folds = tuple(tuple(order[start::count]) for start in range(count))
    return Folds(recording, folds, "group", notes if lonely else ())
