"""A `.npz` of S-Net's weights and exemplars. It takes rows of features."""

from pathlib import Path

from edgegen.features import SNet
from edgegen.importers.registry import FILE_IMPORTERS, Context, Imported, import_step


def _import_file(path: Path, context: Context) -> Imported:
    return import_step(SNet.load(path), context)


FILE_IMPORTERS[".npz"] = _import_file
