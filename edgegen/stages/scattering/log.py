"""The logarithm of scattering coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from edgegen.stages.base import VectorStage
from edgegen.stages.elementwise import Log
from edgegen.stages.formats import Floats, Format
from edgegen.stages.lowering import Lowered, Site


@dataclass(frozen=True, eq=False)
class ScatteringLog(VectorStage):
    """log(x + offset), except for the first of each channel's `paths`: order 0 has a sign."""

    kind = "scattering_log"
    offset: float
    paths: int

    def _moduli(self, features: int) -> np.typing.NDArray[np.bool_]:
        return np.arange(features) % self.paths > 0

    def reference(self, x: Floats) -> Floats:
        return np.where(self._moduli(x.shape[1]), Log(self.offset).reference(x), x)

    def lower(self, site: Site) -> Lowered:
        moduli, scale = self._moduli(site.input.size), site.input.scale.copy()
        log = Log(self.offset).lower(replace(site, input=Format(scale[moduli])))
        scale[moduli] = log.output.scale
        return replace(
            log,
            output=Format(scale),
            template="scattering_log",
            summary=f"{log.summary} of orders 1 and 2",
        )
