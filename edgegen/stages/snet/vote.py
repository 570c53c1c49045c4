"""From a margin for each exemplar to a likelihood for each class (the paper's Eq. 6)."""

from dataclasses import dataclass

import numpy as np

from edgegen.errors import EdgegenError
from edgegen.stages.base import VectorStage
from edgegen.stages.formats import Floats, Format
from edgegen.stages.lowering import Lowered, Site, Table

# EG_SNET_MARGIN_BITS: margins that break ties are Q16, and clipped to 24 bits.
_MARGIN_SCALE = 2.0**-16
_MARGIN_LIMIT = 128.0
_MOST_TIE_WEIGHT = 2.0**-10


@dataclass(frozen=True, eq=False)
class Likelihood(VectorStage):
    """The share of a class's exemplars whose margin is positive; they come class after class.

    With `break_ties`, their mean margin adds less than 0.001: too little to outweigh a vote.
    """

    kind = "snet_vote"
    counts: tuple[int, ...]
    break_ties: bool = True

    def __post_init__(self) -> None:
        if len(self.counts) < 2 or min(self.counts) < 1:
            raise EdgegenError("S-Net votes among two classes or more. Give exemplars of each.")

    @property
    def _tie_weight(self) -> float:
        """Less than the least difference between two shares."""
        counts = np.unique(self.counts)
        return self.break_ties * min(_MOST_TIE_WEIGHT, 0.5 / np.lcm.outer(counts, counts).max())

    def reference(self, x: Floats) -> Floats:
        if x.shape[1] != sum(self.counts):
            raise EdgegenError("S-Net's vote needs one margin for each exemplar. Check `counts`.")
        firsts = np.cumsum(self.counts) - self.counts
        votes = np.add.reduceat(x > 0, firsts, axis=1, dtype=np.float64)
        lean = np.add.reduceat(np.clip(x / _MARGIN_LIMIT + 1, 0, 2) / 2, firsts, axis=1)
        return np.asarray(votes / self.counts + self._tie_weight * lean / self.counts)

    def lower(self, site: Site) -> Lowered:
        counts = np.array(self.counts)
        to_tie = self._tie_weight * _MARGIN_SCALE / (2 * _MARGIN_LIMIT) / counts * 2**30
        return Lowered(
            output=Format(np.full(len(counts), 2.0**-30)),
            template="snet_vote",
            headers=["eg_snet.h"],
            summary=f"vote of {counts.sum()} exemplars among {len(counts)} classes",
            tables={
                "counts": Table(counts.astype(np.uint16), "exemplars of each class"),
                "to_margin": Table.of_gains(site.input.scale / _MARGIN_SCALE, "inputs to Q16"),
                "to_tie": Table.of_gains(to_tie, "from a class's summed margins to its score"),
            },
            advice="use fewer exemplars",
        )
