"""Run a model's generated C in this process."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from cffi import FFI
from numpy.typing import NDArray

from edgegen.compiler.program import Program
from edgegen.compiler.render import Code
from edgegen.compiler.templating import environment
from edgegen.errors import EdgegenError
from edgegen.harness.library import build_library
from edgegen.results import Results
from edgegen.stages.formats import Integers

_INTERFACE = """
typedef struct { int32_t *next, *end; } eg_host_tap;
size_t eg_host_size(void);
void eg_host_init(void *host, eg_host_tap *taps);
size_t eg_host_push(void *host, const void *frames, size_t count, void *results, size_t capacity);
void eg_host_predict(void *host, const void *rows, size_t count, void *results);
"""


@cache
def _ffi() -> Any:
    ffi = FFI()
    ffi.cdef(_INTERFACE)
    return ffi


def _pointer(array: NDArray[Any]) -> Any:
    return _ffi().cast("void *", array.ctypes.data)


class Host:
    """The compiled library. It has no state of its own, so any number of streams can share it."""

    def __init__(self, program: Program, code: Code) -> None:
        chain = program.chain
        row_size = program.window.size * (chain.window or chain.takes_rows)
        shim = environment().get_template("model/host.c.j2")
        source = shim.render(name=program.name, row_size=row_size)
        self.program = program
        self.library = _ffi().dlopen(str(build_library(source, code.files)))


class Stream:
    """One `NAME_state`. `taps` asks for up to so many of the values that pass each tap."""

    def __init__(self, host: Host, taps: Mapping[int, int] | None = None) -> None:
        self._host, self._program = host, host.program
        self._state = np.empty(host.library.eg_host_size() // 8 + 1, dtype=np.int64)
        self._logs = {tap: np.empty(size, np.int32) for tap, size in (taps or {}).items()}
        self._taps = _ffi().new("eg_host_tap[]", self._program.taps) if taps else _ffi().NULL
        for tap, log in self._logs.items():
            self._taps[tap].next = _pointer(log)
            self._taps[tap].end = self._taps[tap].next + len(log)
        self.reset()

    def reset(self) -> None:
        self._host.library.eg_host_init(_pointer(self._state), self._taps)

    def _records(self, count: int) -> NDArray[Any]:
        return np.zeros(count, Results.dtype(self._program.outputs))

    def push(self, frames: Integers) -> Results:
        """Integer frames, as `Model.quantize` makes them."""
        program = self._program
        frames = np.asarray(frames)
        if frames.ndim != 2 or frames.shape[1] != program.channels or frames.dtype.kind not in "iu":
            raise EdgegenError(
                f"push takes integers shaped (frames, {program.channels}), not {frames.dtype} "
                f"shaped {frames.shape}. Model.quantize makes them."
            )
        if not np.can_cast(frames.dtype, program.input.dtype):
            bounds = np.iinfo(program.input.dtype)
            frames = np.clip(frames.astype(np.int64), bounds.min, bounds.max)
        frames = np.ascontiguousarray(frames, program.input.dtype)
        records = self._records(program.most_results(len(frames)))
        made = self._host.library.eg_host_push(
            _pointer(self._state), _pointer(frames), len(frames), _pointer(records), len(records)
        )
        return Results.from_records(records[:made])

    def predict(self, rows: Integers) -> Results:
        """Independent windows or feature rows, in the format of `Program.window`."""
        rows = np.ascontiguousarray(rows, self._program.window.dtype)
        records = self._records(len(rows))
        self._host.library.eg_host_predict(
            _pointer(self._state), _pointer(rows), len(rows), _pointer(records)
        )
        return Results.from_records(records)

    def tapped(self, tap: int, width: int) -> Integers:
        """What has passed a tap so far, `width` values a row."""
        log = self._logs[tap]
        return log[: len(log) - (self._taps[tap].end - self._taps[tap].next)].reshape(-1, width)
