"""scikit-learn transformers over the stages that edgegen can deploy."""

from edgegen.features.log import Log
from edgegen.features.time_domain import TimeDomain

__all__ = ["Log", "TimeDomain"]
