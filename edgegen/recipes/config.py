"""The tables of `edgegen.toml`."""

from typing import Any, Literal

from pydantic import Field, field_validator

from edgegen.firmware.boards import DEFAULT_BOARD
from edgegen.firmware.settings import Acquisition
from edgegen.recordings import ReadOptions, parse_indices
from edgegen.settings import Settings
from edgegen.stages.biquad import Biquads
from edgegen.stages.chain import LONGEST_WINDOW, MOST_SMOOTHING

CONFIG_VERSION = 1


class Data(ReadOptions):
    """The recordings, and which part of them is held out for testing."""

    files: tuple[str, ...] = Field(
        min_length=1, description="Files, folders or patterns, relative to this file."
    )
    split: Literal["groups", "time"] = Field(
        default="groups",
        description='"groups" holds out whole groups. "time" holds out the end of each class\'s '
        "signal, for data with too few groups; it flatters, as both parts share a sitting.",
    )
    test_groups: tuple[int, ...] = Field(
        default=(), description='The held-out groups, such as "4-7". Default: the last third.'
    )
    test_share: float = Field(
        default=0.3, gt=0, lt=1, description='The share that split = "time" holds out.'
    )

    @field_validator("files", mode="before")
    @classmethod
    def _one_file_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("test_groups", mode="before")
    @classmethod
    def _ranges(cls, value: Any) -> Any:
        return parse_indices(str(value)) if isinstance(value, str | int) else value


class Filter(Settings):
    """Filters on every sample. They start settled on the first one. 0 turns a filter off."""

    highpass: float = Field(default=0.0, ge=0, description="Hz. Removes offset and movement.")
    lowpass: float = Field(default=0.0, ge=0, description="Hz. With highpass, a band-pass.")
    order: int = Field(default=4, ge=1, le=12, description="Of the Butterworth filter.")
    notch: float = Field(default=0.0, ge=0, description="Mains frequency in Hz: 50 or 60.")
    notch_quality: float = Field(default=30.0, gt=0, description="Frequency over width.")
    sos: tuple[tuple[float, float, float, float, float, float], ...] = Field(
        default=(), description='Further sections, as SciPy returns them with output="sos".'
    )

    def stages(self, rate: float) -> list[Biquads]:
        stages = []
        if self.highpass or self.lowpass:
            stages.append(Biquads.butterworth(rate, self.highpass, self.lowpass, self.order))
        if self.notch:
            stages.append(Biquads.notch(rate, self.notch, self.notch_quality))
        return [*stages, Biquads(self.sos)] if self.sos else stages  # type: ignore[arg-type]


class Window(Settings):
    """Sliding windows, in samples."""

    length: int = Field(default=256, ge=1, le=LONGEST_WINDOW, description="Samples in a window.")
    hop: int = Field(
        default=32,
        ge=1,
        le=LONGEST_WINDOW,
        description="From one decision to the next. It is cheapest when it divides the length.",
    )
    train_hop: int | None = Field(
        default=None, ge=1, description="Between training windows. Default: half the length."
    )
    bits: Literal[16, 24] | None = Field(
        default=None, description="16 halves the window's RAM, and loses precision at rest."
    )


class Decision(Settings):
    """What happens to the classifier's answer."""

    reject_below: float = Field(
        default=0.0, ge=0, le=1, description="Give no label below this confidence (0 to 1)."
    )
    smoothing: int = Field(
        default=1, ge=1, le=MOST_SMOOTHING, description="Report the majority of so many decisions."
    )


class Config(Settings):
    """An edgegen project. Commands fit again when this file or the data changes."""

    version: int = Field(default=CONFIG_VERSION, description="Of this file's format.")
    name: str = Field(description="The prefix of the C symbols and files.")
    recipe: str = Field(description="The kind of model. It decides what [model] holds.")
    board: str = Field(
        default=DEFAULT_BOARD, description="A name from `edgegen boards`, or a board folder."
    )
    sample_bits: Literal[16, 24] | None = Field(
        default=None, description="The width of a sample. Default: 16 if the data fits."
    )
    test_vectors: bool = Field(
        default=True, description="Keep a few frames of your signal in the model, for self-tests."
    )
    data: Data
    filter: Filter = Filter()
    window: Window = Window()
    # Checked against the recipe's own settings.
    model: dict[str, Any] = Field(default_factory=dict)
    decision: Decision = Decision()
    acquisition: Acquisition = Acquisition.model_validate({})
