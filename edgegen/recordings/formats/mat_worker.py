"""A script that turns a MAT-file into `.npy` arrays on standard output: names first, then values.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own.
"""

import io
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat


def flatten(variables: dict[str, Any], prefix: str = "") -> dict[str, NDArray[Any]]:
    """Numbers and text by name. A struct's fields are named `struct.field`."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            arrays |= flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            if array.dtype == object and all(isinstance(item, str) for item in array.flat):
                array = array.astype(str)
            if array.dtype.kind in "biufcU" and array.size:
                arrays[prefix + name] = np.char.strip(array) if array.dtype.kind == "U" else array
    return arrays


def main(path: str, memory_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system can limit memory.
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    with open(path, "rb") as stream:
        arrays = flatten(loadmat(stream, simplify_cells=True))
    for array in (np.array(list(arrays), str), *arrays.values()):
        saved = io.BytesIO()
        np.save(saved, array, allow_pickle=False)
        sys.stdout.buffer.write(saved.getbuffer())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
