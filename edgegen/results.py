"""A model's results, as the C lays them out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

SATURATED = 1
FULL_CONFIDENCE = 32768


@dataclass(frozen=True, eq=False)
class Results:
    """A row per result. `label` is a class index, or -1; `values` are in the output's format."""

    sample: NDArray[Any]
    label: NDArray[Any]
    confidence: NDArray[Any]
    flags: NDArray[Any]
    values: NDArray[Any]

    @staticmethod
    def dtype(outputs: int) -> np.dtype[Any]:
        """The C type `NAME_result`."""
        head = [("sample", "<u4"), ("label", "<i2"), ("confidence", "<u2"), ("flags", "<u4")]
        return np.dtype([*head, ("values", "<i4", (outputs,))])

    @classmethod
    def from_records(cls, records: NDArray[Any]) -> Self:
        return cls(*(records[field.name] for field in fields(cls)))

    @classmethod
    def from_bytes(cls, data: bytes, outputs: int) -> Self:
        return cls.from_records(np.frombuffer(data, cls.dtype(outputs)))

    @classmethod
    def concatenate(cls, parts: Sequence["Results"]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def saturated(self) -> NDArray[np.bool_]:
        return np.asarray(self.flags & SATURATED != 0)

    def equals(self, other: "Results") -> bool:
        """Bit for bit."""
        names = [field.name for field in fields(self)]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
