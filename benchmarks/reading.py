"""How fast long recordings of 8 synthetic channels at 1 kHz stream, and in how much memory."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row
from edgegen.recordings import Recording, synthetic_gestures

_READER = """
import json, sys, time
from edgegen.recordings import iter_chunks
samples = sum(len(chunk.signal) for chunk in iter_chunks(sys.argv[1]))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([samples, time.process_time(), int(peak.split()[1]) / 1024]))
"""


def _write_npz(path: Path, part: Recording, repeats: int) -> None:
    assert part.label is not None
    trial = np.arange(part.samples * repeats, dtype=np.int32) // 60_000
    np.savez(
        path,
        signal=np.tile(part.signal, (repeats, 1)),
        rate=1000.0,
        label=np.tile(part.label, repeats),
        classes=part.classes,
        trial=trial,
        group=(trial // 60).astype(np.int16),
    )


def _write_csv(path: Path, rows: list[str], repeats: int) -> None:
    with path.open("w") as stream:
        stream.writelines(["\n".join(rows) + "\n"] * repeats)


def _measure(work: str, path: Path) -> Iterator[Row]:
    command = [sys.executable, "-c", _READER, str(path)]
    samples, seconds, megabytes = json.loads(subprocess.check_output(command))
    path.unlink()
    yield Row(work=f"read {work}", unit="x real time", ours=samples / 1000 / seconds, at_least=200)
    yield Row(work=f"read {work}", unit="MB", ours=megabytes, at_most=1000)


def rows() -> Iterator[Row]:
    part = synthetic_gestures(groups=10)
    an_hour = 3_600_000 // part.samples
    counts = part.signal.tolist()
    with tempfile.TemporaryDirectory() as folder:
        npz, csv = Path(folder, "long.npz"), Path(folder, "long.csv")
        _write_npz(npz, part, 10 * an_hour)
        yield from _measure("10 h of int16 .npz", npz)
        _write_csv(csv, [",".join(map(str, row)) for row in counts], an_hour)
        yield from _measure("1 h of whole numbers in CSV", csv)
        _write_csv(csv, [",".join(f"{n * 0.01237:.5f}" for n in row) for row in counts], an_hour)
        yield from _measure("1 h of decimals in CSV", csv)
