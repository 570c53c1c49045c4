"""The studies: which settings a sweep tries."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import isfinite, prod
from typing import Any

import numpy as np
import pywt

from edgegen.errors import EdgegenError, suggest
from edgegen.features.time_domain import SETS, feature_list
from edgegen.recipes.base import find_recipe
from edgegen.recipes.config import Config
from edgegen.recipes.config_file import validated
from edgegen.recipes.project import Project
from edgegen.settings import Settings

MOST_CANDIDATES = 2000

# The best of each of the six families in the DWT paper's Table 4, and the cheapest wavelet.
_WAVELETS = ("haar", "db10", "sym14", "coif2", "bior3.5", "rbio3.9", "dmey")
# The S-Net paper's Table III, and all twelve features.
_SNET_SUBSETS = ("zc+mdf+var+mnf", "zc+mdf+var+mnf+rms+wl", "zc+mdf+var+mnf+rms+wl+ld", "snet")
# Feature sets that are recipes of their own.
_RECIPE_SETS = {"scattering": "scattering-svm", "dwt": "dwt-svm"}
_VARIED_TABLES = ("filter", "window", "model")


@dataclass(frozen=True)
class Grid:
    """What the user asks for. Whatever is empty follows from the project."""

    study: str | None = None
    # Samples, or milliseconds as in "128ms".
    windows: Sequence[str] = ()
    channel_counts: Sequence[int] = ()
    wavelets: Sequence[str] = ()
    levels: Sequence[int] = ()
    # Names of sets, or features joined by "+".
    features: Sequence[str] = ()
    # As in "model.C=1,10,30".
    vary: Sequence[str] = ()


@dataclass(frozen=True)
class Choice:
    """A value of one axis. `changes` are by key of `edgegen.toml`, as in "window.length"."""

    label: str
    changes: dict[str, Any] = field(default_factory=dict)
    # Positions among the project's channels.
    channels: tuple[int, ...] | None = None


Axes = dict[str, list[Choice]]


@dataclass(frozen=True, eq=False)
class Candidate:
    labels: dict[str, str]
    changes: dict[str, Any]
    channels: tuple[int, ...]
    config: Config
    settings: Settings

    @property
    def name(self) -> str:
        single = len(self.labels) == 1
        return ", ".join(v if single else f"{axis} {v}" for axis, v in self.labels.items())


def _samples(text: str, rate: float) -> int:
    try:
        samples = float(text[:-2]) * rate / 1000 if text.endswith("ms") else int(text)
    except ValueError:
        samples = 0
    if not isfinite(samples) or samples < 1:
        raise EdgegenError(f"{text!r} is no window length. Give samples, as in 128, or 128ms.")
    return round(samples)


def _default_lengths(project: Project) -> list[int]:
    """At 256 samples these are the scattering paper's 32, 64, 128, 192 and 256."""
    own, hop = project.config.window.length, project.config.window.hop
    shares = (1 / 8, 1 / 4, 1 / 2, 3 / 4) if own >= 256 else (1 / 2, 3 / 4, 3 / 2, 2)
    step = hop if hop <= own / 4 else 1
    return sorted({own, *(max(1, round(own * share / step)) * step for share in shares)})


def _window_axes(project: Project, grid: Grid) -> Axes:
    rate, total = project.job.rate, project.job.train.channels
    lengths = [_samples(text, rate) for text in grid.windows] or _default_lengths(project)
    counts = grid.channel_counts or sorted({max(1, total // part) for part in (4, 2, 1)})
    for count in counts:
        if not 1 <= count <= total:
            raise EdgegenError(
                f"The project has {total} channels. Choose 1 to {total}, not {count}."
            )
    spread = {n: tuple((np.arange(n) * total // n).tolist()) for n in counts}
    return {
        "window": [Choice(str(length), {"window.length": length}) for length in lengths],
        "channels": [Choice(str(count), channels=spread[count]) for count in counts],
    }


def _wavelet_axes(project: Project, grid: Grid) -> Axes:
    known = pywt.wavelist(kind="discrete")
    for name in grid.wavelets:
        if name not in known:
            raise EdgegenError(f"There is no discrete wavelet {name!r}. {suggest(name, known)}")
    own = {"wavelet", "level"} <= set(project.recipe.settings.model_fields)
    recipe = {} if own else {"recipe": "dwt-svm"}
    # The deepest band still stands for 8 samples or more of the window.
    deepest = max(1, int(np.log2(project.config.window.length)) - 2)
    levels = grid.levels or sorted({max(1, round(deepest * k / 3)) for k in (1, 2, 3)})
    return {
        "wavelet": [Choice(w, recipe | {"model.wavelet": w}) for w in grid.wavelets or _WAVELETS],
        "level": [Choice(str(level), {"model.level": level}) for level in levels],
    }


def _feature_axes(project: Project, grid: Grid) -> Axes:
    own = "features" in project.recipe.settings.model_fields
    recipe = project.config.recipe if own else "td-svm"

    def choice(name: str) -> Choice:
        if name.lower() in _RECIPE_SETS:
            return Choice(name, {"recipe": _RECIPE_SETS[name.lower()]})
        feature_list(name.split("+"))
        return Choice(name, {"recipe": recipe, "model.features": name.split("+")})

    usual = _SNET_SUBSETS if recipe == "snet" else (*SETS, *_RECIPE_SETS)
    return {"features": [choice(name) for name in grid.features or usual]}


def _value(text: str) -> Any:
    """As TOML reads it, with quotes optional and "+" between the items of a list."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return [_value(item) for item in text.split("+")] if "+" in text else text


def _varied_axes(project: Project, grid: Grid) -> Axes:
    axes: Axes = {}
    tables = [table for table in _VARIED_TABLES if table in project.recipe.tables]
    for text in grid.vary:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in listed.split(",")]
        if key.count(".") != 1 or key.partition(".")[0] not in tables or not all(values):
            raise EdgegenError(
                f"Cannot vary {text!r}. Give a key of [{'], ['.join(tables)}] and its values, as "
                "in --vary model.C=1,10,30."
            )
        axes[key] = [*axes.get(key, []), *(Choice(v, {key: _value(v)}) for v in values)]
    return axes


STUDIES: dict[str, Callable[[Project, Grid], Axes]] = {
    "windows": _window_axes,
    "wavelets": _wavelet_axes,
    "features": _feature_axes,
    "settings": lambda _project, _grid: {},
}
# The study that a recipe's own paper made. Any other recipe gets "windows".
_USUAL_STUDY = {"td-svm": "features", "snet": "features", "dwt-svm": "wavelets"}


def choose_study(project: Project, grid: Grid) -> str:
    """The one that is named, or that the grid's options imply, or that suits the recipe."""
    if grid.study and grid.study not in STUDIES:
        raise EdgegenError(f"There is no study {grid.study!r}. {suggest(grid.study, STUDIES)}")
    given = {
        "windows": grid.windows or grid.channel_counts,
        "wavelets": grid.wavelets or grid.levels,
        "features": grid.features,
    }
    asked = [study for study in STUDIES if given.get(study) or study == grid.study]
    if len(asked) > 1:
        raise EdgegenError(
            f"These options belong to different studies: {' and '.join(asked)}. Run them one "
            "after another, or add an axis with --vary, as in --vary window.length=128,256."
        )
    if asked or grid.vary:
        return asked[0] if asked else "settings"
    return _USUAL_STUDY.get(project.config.recipe, "windows")


def _candidate(project: Project, chosen: dict[str, Choice]) -> Candidate:
    changes = {key: value for choice in chosen.values() for key, value in choice.changes.items()}
    tables, train = project.config.model_dump(), project.job.train
    tables["recipe"] = changes.pop("recipe", project.config.recipe)
    recipe = find_recipe(tables["recipe"])
    if tables["recipe"] != project.config.recipe:
        tables["model"] = recipe.defaults(train).get("model", {})
        defaults = {f"model.{key}": value for key, value in tables["model"].items()}
        changes = {"recipe": tables["recipe"], **defaults, **changes}
    for key, value in changes.items():
        table, _, name = key.partition(".")
        tables[table] = tables[table] | {name: value} if name else value
    everything = tuple(range(train.channels))
    channels = next((c.channels for c in chosen.values() if c.channels), everything)
    if channels != everything:
        changes["data.channels"] = [train.channel_names[position] for position in channels]
        acquisition = tables["acquisition"]
        acquisition["pins"] = [pin for i, pin in enumerate(acquisition["pins"]) if i in channels]
        acquisition["channels"] = None
    config = validated(Config, tables, "sweep")
    settings = validated(recipe.settings, config.model, "sweep", "model")
    labels = {axis: choice.label for axis, choice in chosen.items()}
    return Candidate(labels, changes, channels, config, settings)


def candidates(project: Project, study: str, grid: Grid) -> list[Candidate]:
    """Every combination of the axes' values. A value given twice counts once."""
    own, varied = STUDIES[study](project, grid), _varied_axes(project, grid)
    taken = {key for choices in own.values() for choice in choices for key in choice.changes}
    for key in sorted(taken & set(varied)):
        raise EdgegenError(f"The {study} study sets {key} itself. Leave it out of --vary.")
    axes = {
        name: list({c.label: c for c in axis}.values()) for name, axis in (own | varied).items()
    }
    if not axes:
        raise EdgegenError("The settings study needs an axis, as in --vary model.C=1,10,30.")
    if (count := prod(map(len, axes.values()))) > MOST_CANDIDATES:
        raise EdgegenError(
            f"The grid has {count:,} candidates, and the limit is {MOST_CANDIDATES:,}. Thin it out."
        )
    combinations = product(*axes.values())
    return [_candidate(project, dict(zip(axes, chosen, strict=True))) for chosen in combinations]
