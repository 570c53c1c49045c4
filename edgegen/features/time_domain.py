"""The classic EMG features, by name."""

from collections.abc import Sequence

from edgegen.features.base import WindowTransformer
from edgegen.stages.base import Step
from edgegen.stages.time_features import TimeFeatures


class TimeDomain(WindowTransformer):
    def __init__(
        self,
        features: Sequence[str] = ("mav", "zc", "ssc", "wl"),
        *,
        zc_threshold: float = 0.0,
        ssc_threshold: float = 0.0,
    ) -> None:
        self.features = features
        self.zc_threshold = zc_threshold
        self.ssc_threshold = ssc_threshold

    def to_steps(self, shape: tuple[int, ...]) -> Sequence[Step]:
        return [TimeFeatures(tuple(self.features), self.zc_threshold, self.ssc_threshold)]

    def channel_features(self, samples: int) -> list[str]:
        return list(self.features)
