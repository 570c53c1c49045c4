"""What the training loops share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from edgegen.errors import EdgegenError
from edgegen.stages.formats import Floats


@contextmanager
def repeatable(seed: int) -> Iterator[np.random.Generator]:
    """The same seed gives the same weights on one machine. The caller's settings are restored."""
    threads = torch.get_num_threads()
    # Sums depend on how threads divide them, and these networks are too small to gain from more.
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield np.random.default_rng(seed)
    finally:
        torch.set_num_threads(threads)


def descend(optimiser: torch.optim.Optimizer, loss: Any, clip: float | None = None) -> None:
    if not torch.isfinite(loss):
        raise EdgegenError("The training diverged. Lower model.learning_rate.")
    optimiser.zero_grad()
    loss.backward()
    if clip:
        parameters = [p for group in optimiser.param_groups for p in group["params"]]
        torch.nn.utils.clip_grad_norm_(parameters, clip)
    optimiser.step()


def floats(tensor: torch.Tensor) -> Floats:
    return np.array(tensor.detach().numpy(), dtype=np.float64)
