"""Time-domain features and an SVM: the usual baseline for gestures."""

from typing import Any

from pydantic import Field

from edgegen.features import TimeDomain
from edgegen.recipes.base import Job
from edgegen.recipes.pipelines import PipelineRecipe, SvmSettings


class TdSvmSettings(SvmSettings):
    """Features of each channel, standardised, then an SVM."""

    features: tuple[str, ...] = Field(
        default=("mav", "zc", "ssc", "wl"), description="Of each channel: mav, wl, zc, ssc, rms."
    )


class TdSvm(PipelineRecipe[TdSvmSettings]):
    settings = TdSvmSettings

    def extractor(self, job: Job[TdSvmSettings]) -> Any:
        return TimeDomain(job.settings.features)


RECIPE = TdSvm()
