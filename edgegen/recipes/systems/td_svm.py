"""Time-domain features and an SVM: the usual baseline for gestures."""

from typing import Any

from pydantic import Field, field_validator

from edgegen.features import TimeDomain
from edgegen.features.time_domain import FEATURES, SETS, feature_list
from edgegen.recipes.base import Job
from edgegen.recipes.pipelines import PipelineRecipe, SvmSettings


class TdSvmSettings(SvmSettings):
    """Features of each channel, standardised, then an SVM."""

    features: tuple[str, ...] = Field(
        default=("mav", "zc", "ssc", "wl"),
        description=f"Of each channel: {', '.join(FEATURES)}; or the sets {', '.join(SETS)}. "
        '"ar6" is of order 6, and "mavs3" over 3 segments.',
    )
    zc_threshold: float = Field(
        default=0.0, ge=0, description="A zero crossing's step exceeds this, in the signal's units."
    )
    ssc_threshold: float = Field(
        default=0.0,
        ge=0,
        description="A slope sign change's two slopes multiply to more than this.",
    )
    wamp_threshold: float | None = Field(
        default=None, ge=0, description="wamp counts the steps above this. Default: their median."
    )
    ld_offset: float | None = Field(
        default=None, ge=0, description="ld adds this to magnitudes. Default: from the signal."
    )
    psd_epsilon: float | None = Field(
        default=None, gt=0, description="PSDTD adds this to squares. Default: from the signal."
    )

    @field_validator("features", mode="before")
    @classmethod
    def _known_features(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        feature_list(names)
        return names


class TdSvm(PipelineRecipe[TdSvmSettings]):
    settings = TdSvmSettings

    def extractor(self, job: Job[TdSvmSettings]) -> Any:
        own = job.settings.model_dump(exclude=set(SvmSettings.model_fields))
        return TimeDomain(**own, rate=job.rate)


RECIPE = TdSvm()
