"""Lowered layers into one stage: names, tables, and buffers shared by lifetime."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edgegen.stages.formats import Format
from edgegen.stages.lowering import Buffer, Lowered, Statistics, Table
from edgegen.stages.memory import pack_by_lifetime
from edgegen.stages.network.evaluation import Tensor, plan_tensors
from edgegen.stages.network.layer import Code, Layer, Port
from edgegen.stages.network.pointwise import LOGISTIC

_LISTED_LAYERS = 12
_ARENAS = {"values": "int16_t", "sums": "int32_t"}


@dataclass(frozen=True)
class TableName:
    """Stands for a table among a struct's fields."""

    table: str


@dataclass(frozen=True)
class PlacedLayer:
    """What templates/stages/network/ is given. Buffers are an arena and an offset."""

    layer: Layer
    names: Sequence[str]
    code: Code
    structs: Mapping[str, Any]
    buffers: Mapping[str, tuple[str, int]]
    last: bool


def layer_names(layers: Sequence[Layer]) -> list[list[str]]:
    counts: Counter[str] = Counter()

    def numbered(stem: str) -> str:
        counts[stem] += 1
        return f"{stem}_{counts[stem]}"

    return [[numbered(stem) for stem in layer.stems] for layer in layers]


def _name_tables(value: Any, path: str, tables: dict[str, Table]) -> Any:
    """Moves the tables among a struct's fields into `tables`."""
    if isinstance(value, Table):
        name = "logistic" if value is LOGISTIC else path
        tables[name] = value
        return TableName(name)
    if isinstance(value, Mapping):
        return {key: _name_tables(item, f"{path}_{key}", tables) for key, item in value.items()}
    if isinstance(value, list):
        return [_name_tables(item, f"{path}{n}", tables) for n, item in enumerate(value)]
    return value


def _place_buffers(
    layers: Sequence[Layer], tensors: Sequence[Tensor], codes: Sequence[Code]
) -> tuple[list[dict[str, tuple[str, int]]], dict[str, Buffer]]:
    last_use = {source: index for index, layer in enumerate(layers) for source in layer.sources}
    wanted: dict[str, dict[tuple[int, str], tuple[int, int, int]]] = {name: {} for name in _ARENAS}
    for index, (layer, tensor, code) in enumerate(zip(layers, tensors, codes, strict=True)):
        needs = [("values", "work", code.work, index), ("sums", "sums", code.sums, index)]
        if index in last_use:
            needs.append(("sums" if tensor.wide else "values", "out", layer.size, last_use[index]))
        for arena, role, size, until in needs:
            if size:
                # Even sizes keep pairs aligned; a matrix may read one value beyond its inputs.
                wanted[arena][index, role] = (size + size % 2, index, until)
    buffers: list[dict[str, tuple[str, int]]] = [{} for _ in layers]
    scratch = {}
    for arena, members in wanted.items():
        offsets, total = pack_by_lifetime(list(members.values()))
        for (index, role), offset in zip(members, offsets, strict=True):
            buffers[index][role] = (arena, offset)
        if total:
            scratch[arena] = Buffer(_ARENAS[arena], (total + 2,))
    for layer, own in zip(layers, buffers, strict=True):
        own.update({f"in{n}": buffers[source]["out"] for n, source in enumerate(layer.sources)})
    return buffers, scratch


def _summary(layers: Sequence[Layer], statistics: Sequence[Statistics]) -> str:
    stems = [stem for layer in layers for stem in layer.stems if stem not in ("input", "gather")]
    listed = ", ".join(stems) if 0 < len(stems) <= _LISTED_LAYERS else f"{len(layers)} layers"
    weights: Counter[int] = Counter()
    for layer, seen in zip(layers, statistics, strict=True):
        for matrix, bits in zip(layer.matrices, seen["bits"], strict=True):
            weights[bits] += matrix.weights.size
    counts = " and ".join(f"{weights[bits]:,} {bits}-bit" for bits in sorted(weights))
    return f"{listed}; {counts or 'no'} weights"


def assemble(
    layers: Sequence[Layer], form: Format, statistics: Sequence[Statistics], tapped: bool
) -> Lowered:
    tensors = plan_tensors(layers, statistics, form.scale)
    codes = []
    for layer, tensor, seen in zip(layers, tensors, statistics, strict=True):
        wide_in = tensors[layer.sources[0]].wide if layer.sources else form.bits > 16
        port = Port(tensor.inputs, tensor.scale, wide_in, tensor.wide, seen["bits"], seen["means"])
        codes.append(layer.lower(port))
    buffers, scratch = _place_buffers(layers, tensors, codes)
    tables: dict[str, Table] = {}
    inner: dict[str, Format] = {}
    placed = []
    for index, (layer, names, code) in enumerate(
        zip(layers, layer_names(layers), codes, strict=True)
    ):
        labels = names
        if len(names) != len(code.calls):
            labels = [f"{names[0]}_part{number + 1}" for number in range(len(code.calls))]
        structs = {
            label: _name_tables(call.fields, label, tables)
            for label, call in zip(labels, code.calls, strict=True)
        }
        placed.append(PlacedLayer(layer, names, code, structs, buffers[index], layer is layers[-1]))
        scales = [*layer.inner_scales(), tensors[index].scale]
        inner |= {name: Format(scale) for name, scale in zip(names, scales, strict=True)}
    return Lowered(
        output=Format(tensors[-1].scale),
        template="network",
        headers=sorted({code.header for code in codes}),
        summary=_summary(layers, statistics),
        context={"network": {"layers": placed, "sample": form.ctype, "tapped": tapped}},
        tables=tables,
        scratch=scratch,
        inner=inner if tapped else {},
        advice="use fewer or narrower layers, a shorter window, or weight_bits=8",
    )
