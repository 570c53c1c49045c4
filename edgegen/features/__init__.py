"""scikit-learn transformers over the stages that edgegen can deploy."""

from edgegen.features.log import Log
from edgegen.features.scattering import FilterBank, Scattering
from edgegen.features.spectral_regression import SpectralRegression
from edgegen.features.time_domain import TimeDomain

__all__ = ["FilterBank", "Log", "Scattering", "SpectralRegression", "TimeDomain"]
