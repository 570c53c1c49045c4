"""Neural networks: int16 activations, and 8- or 16-bit weights with a scale for each output."""

from edgegen.stages.network.graph import Graph
from edgegen.stages.network.layout import Layout
from edgegen.stages.network.recurrent import Cell
from edgegen.stages.network.stage import Network, WindowNetwork

__all__ = ["Cell", "Graph", "Layout", "Network", "WindowNetwork"]
