"""Training with PyTorch. Only this package's modules import it, and only a fit imports them."""

import numpy as np

from edgegen.errors import require
from edgegen.recordings import Recording


def require_torch(recipe: str) -> None:
    require("torch", "train", f"Training the {recipe} recipe")


def typical_run(recording: Recording) -> float:
    """The samples for which a class usually lasts within a trial: that of the briefest class."""
    labels = np.zeros(recording.samples) if recording.label is None else recording.label
    starts = np.union1d(np.flatnonzero(np.diff(labels)) + 1, [t.start for t in recording.trials()])
    lengths, classes = np.diff(starts, append=recording.samples), labels[starts]
    named = [label for label in np.unique(classes) if label >= 0]
    return float(min((np.median(lengths[classes == label]) for label in named), default=0))
