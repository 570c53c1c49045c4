"""Turn fitted EMG and tremor models into fixed-point C and firmware."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edgegen.errors import CheckFailed, EdgegenError

if TYPE_CHECKING:
    from edgegen.conversion import convert
    from edgegen.importers.onnx_files import OnnxNetwork
    from edgegen.model import Model, load

__version__ = "0.1.0"
__all__ = ["CheckFailed", "EdgegenError", "Model", "OnnxNetwork", "convert", "load"]

# Imported on first use, so that `edgegen --help` does not wait for NumPy.
_LAZY = {
    "convert": "conversion",
    "Model": "model",
    "load": "model",
    "OnnxNetwork": "importers.onnx_files",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"edgegen.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'edgegen' has no attribute {name!r}")
