"""S-Net as a scikit-learn classifier, from weights that were trained anywhere."""

from edgegen.features.snet.classifier import SNet

__all__ = ["SNet"]
