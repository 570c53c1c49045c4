"""Find the importer for each step of a model.

An importer is a function `(step, context) -> Imported`, registered for a type with
`@import_step.register` or for a file ending with `FILE_IMPORTERS`, in any module of this package.
"""

import pkgutil
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, singledispatch
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgegen import importers
from edgegen.errors import EdgegenError
from edgegen.stages.base import DecisionStage, Parallel, Stage, Step, WindowStage
from edgegen.stages.chain import leaves, run_steps
from edgegen.stages.formats import Floats


class Unsupported(EdgegenError):
    """Steps or operators that cannot be converted, all named at once."""

    def __init__(self, *reasons: str) -> None:
        self.reasons = reasons
        super().__init__(
            f"Cannot convert: {'; '.join(reasons)}. Replace or remove these; "
            "docs/stages.md lists what converts."
        )


@dataclass(frozen=True)
class Context:
    # A few real rows or windows, as the step gets them. They tell it its input's shape.
    probe: Floats
    rate: float | None = None
    # Keyword arguments of `convert` that are meant for importers.
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Imported:
    steps: Sequence[Step] = ()
    decision: DecisionStage | None = None
    classes: NDArray[Any] | None = None


FILE_IMPORTERS: dict[str, Callable[[Path, Context], Imported]] = {}


@singledispatch
def import_step(step: Any, context: Context) -> Imported:
    """Steps of our own have `to_steps(input_shape)`, where the shape leaves out the rows."""
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return Imported()
    if isinstance(step, str | Path):
        if Path(step).suffix.lower() not in FILE_IMPORTERS:
            raise EdgegenError(
                f"convert takes the path of {' or '.join(FILE_IMPORTERS)} files, not {step}. "
                "Load other files first, or use `edgegen convert`."
            )
        return FILE_IMPORTERS[Path(step).suffix.lower()](Path(step), context)
    if isinstance(step, list | tuple):
        return import_sequence(step, context)
    if isinstance(step, Stage | Parallel):
        return Imported([step])
    if isinstance(step, Imported):
        return step
    if hasattr(step, "to_imported"):
        return Imported(*step.to_imported(context.probe.shape[1:]))
    if hasattr(step, "to_steps"):
        return Imported(step.to_steps(context.probe.shape[1:]))
    if type(step).__module__.startswith("torch") or hasattr(step, "state_dict"):
        raise Unsupported(f"{type(step).__name__}, until torch.onnx.export has made a file of it")
    raise Unsupported(type(step).__name__)


def _check_input(step: Any, imported: Imported, probe: Floats) -> None:
    first = next(leaves(imported.steps), None)
    if first and isinstance(first, WindowStage) != (probe.ndim == 3):
        raise EdgegenError(
            f"{type(step).__name__} gets data shaped {probe.shape[1:]} a row. Feature extractors "
            "take (windows, channels, samples); every other step takes (rows, features)."
        )


def _check_faithful(step: Any, probe: Floats, ours: Floats) -> None:
    """A subclass, or a later library version, may compute something other than we think."""
    if not hasattr(step, "transform") or not hasattr(step, "get_params"):
        return
    theirs = own_transform(step, probe)
    if theirs is None:
        return
    slack = 1e-4 * np.abs(theirs).max(axis=0) + 1e-6 * np.abs(theirs).max()
    if theirs.shape != ours.shape or (np.abs(theirs - ours) > slack).any():
        raise Unsupported(f"{type(step).__name__}, whose transform is not the one that we know")


def own_transform(step: Any, probe: Floats) -> Floats | None:
    """What the step itself makes of the probe, if it can say."""
    try:
        with warnings.catch_warnings(action="ignore"):
            output = step.transform(probe.copy())
        return np.asarray(output.toarray() if hasattr(output, "toarray") else output, dtype=float)
    except Exception:
        return None


def import_sequence(steps: Iterable[Any], context: Context) -> Imported:
    """Steps one after another. It goes on past an unsupported one, to name the others too."""
    collected: list[Step] = []
    last, reasons = Imported(), list[str]()
    for step in steps:
        if last.decision:
            reasons.append("a classifier before the last step")
        probe: Floats | None
        try:
            last = import_step(step, context)
            _check_input(step, last, context.probe)
            probe = run_steps(last.steps, context.probe)
            if not last.decision:
                _check_faithful(step, context.probe, probe)
            collected += last.steps
        except Unsupported as error:
            reasons += error.reasons
            last, probe = Imported(), own_transform(step, context.probe)
        except ValueError:
            # After an unsupported step the probe may have the wrong shape.
            if not reasons:
                raise
            probe = None
        context = context if probe is None else replace(context, probe=probe)
    if reasons:
        raise Unsupported(*reasons)
    return Imported(collected, last.decision, last.classes)


@cache
def _load_importers() -> None:
    for module in pkgutil.iter_modules(importers.__path__, f"{importers.__name__}."):
        import_module(module.name)


def import_model(model: Any, context: Context) -> Imported:
    _load_importers()
    return import_sequence([model], context)
