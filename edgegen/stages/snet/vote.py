"""From a margin for each exemplar to a likelihood for each class (the paper's Eq. 6)."""

from dataclasses import dataclass

import numpy as np

from edgegen.errors import EdgegenError
from edgegen.stages.base import VectorStage
from edgegen.stages.formats import Floats, Format, gain
from edgegen.stages.lowering import Lowered, Site, Table

# Margins that break ties are Q20, and clipped to 28 bits.
_MARGIN_SCALE = 2.0**-20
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
        mean = (
            np.add.reduceat(np.clip(x, -_MARGIN_LIMIT, _MARGIN_LIMIT), firsts, axis=1) / self.counts
        )
        lean = (1 + mean / (1 + np.abs(mean))) / 2
        return np.asarray(votes / self.counts + self._tie_weight * lean)

    def lower(self, site: Site) -> Lowered:
        counts = np.array(self.counts)
        return Lowered(
            output=Format(np.full(len(counts), 2.0**-30)),
            template="snet_vote",
            headers=["eg_snet.h"],
            summary=f"vote of {counts.sum()} exemplars among {len(counts)} classes",
            context={"tie_weight": gain(self._tie_weight)},
            tables={
                "counts": Table(counts.astype(np.uint16), "exemplars of each class"),
                "to_margin": Table.of_gains(site.input.scale / _MARGIN_SCALE, "inputs to Q20"),
                "to_mean": Table.of_gains(1 / counts, "from a class's sum to its mean"),
            },
            advice="use fewer exemplars",
        )
