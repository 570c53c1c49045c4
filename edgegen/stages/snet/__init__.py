"""S-Net: a network that compares a window's features with labelled exemplars, which then vote."""

from edgegen.stages.snet.pairs import Pairs
from edgegen.stages.snet.vote import Likelihood
from edgegen.stages.snet.weights import Layer, Weights

__all__ = ["Layer", "Likelihood", "Pairs", "Weights"]
