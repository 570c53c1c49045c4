"""What each benchmark module's `rows()` returns."""

from dataclasses import dataclass
from pathlib import Path

from edgegen.errors import EdgegenError

BASELINES = Path(__file__).parent / "baselines"


@dataclass(frozen=True)
class Row:
    work: str
    unit: str
    # With arm-none-eabi-gcc, and with the bundled compiler.
    ours: float
    ours_zig: float | None = None
    baseline_name: str = ""
    baseline: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and self.ours > self.at_most
        return not too_high and not (self.at_least is not None and self.ours < self.at_least)


def data_file(relative: str) -> Path:
    """One of the third-party recordings beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data" / relative
    if not path.exists():
        raise EdgegenError(f"This benchmark needs the recording {relative} in ../shared/data.")
    return path
