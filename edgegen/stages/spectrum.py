"""Mean and median frequency of the power spectrum."""

from dataclasses import dataclass

import numpy as np

from edgegen.errors import EdgegenError
from edgegen.stages.formats import Floats
from edgegen.stages.lowering import Buffer, Lowered, Site, Table
from edgegen.stages.real_features import (
    LONGEST_WINDOW,
    Measure,
    RealFeatures,
    check_length,
    check_names,
    ratio,
)

FEATURES = ("mnf", "mdf")
_SHORTEST = 5
# With less of the power than this below the Nyquist frequency, there is only rounding.
_EMPTY = 2.0**-40


def _turns(shares: Floats, bits: int) -> np.typing.NDArray[np.int32]:
    """The cosine and sine of these shares of a full turn, along a new last axis."""
    angles = 2 * np.pi * shares
    pairs = np.rint(np.stack([np.cos(angles), np.sin(angles)], axis=-1) * 2.0**bits)
    return np.asarray(np.minimum(pairs, 2**31 - 1), dtype=np.int32)


def fft_table(points: int) -> Table:
    """The twiddle factors of `eg_fft` for so many complex points."""
    shares = np.outer(np.arange(points // 4), [2, 1, 3]) / points
    return Table(_turns(shares, 30), "cos and sin of 2k, k and 3k steps, Q30")


def real_fft_table(samples: int) -> Table:
    """The further factors of `eg_power_spectrum` for so many real samples."""
    return Table(_turns(np.arange(1, samples // 4) / samples, 31), "cos and sin, Q31")


@dataclass(frozen=True, eq=False)
class Spectrum(RealFeatures):
    """The window is padded with zeros to a power of two; DC counts, the Nyquist bin does not."""

    kind = "spectrum"
    features: tuple[str, ...]
    rate: float = 1.0

    def __post_init__(self) -> None:
        check_names(self.features, FEATURES)
        if not 0 < self.rate < np.inf:
            raise EdgegenError(f"rate is {self.rate}. Give the samples a second, above 0.")

    def values(self, x: Floats) -> Floats:
        check_length("Mean and median frequency", x.shape[-1], _SHORTEST)
        size = 1 << (x.shape[-1] - 1).bit_length()
        spectrum = np.fft.rfft(x, size)
        power = spectrum.real**2 + spectrum.imag**2
        power = power[..., :-1] * (power[..., :-1].sum(-1) > _EMPTY * power[..., -1])[..., None]
        running = power.cumsum(axis=-1)
        bins = {
            "mnf": ratio(power @ np.arange(size // 2), running[..., -1]),
            "mdf": np.argmax(running > running[..., -1:] / 2, axis=-1),
        }
        chosen: Floats = np.stack([bins[name] for name in self.features], axis=-1)
        return np.asarray(chosen * (self.rate / size))

    def lower(self, site: Site) -> Lowered:
        check_length("Mean and median frequency", site.window, _SHORTEST, LONGEST_WINDOW)
        size_bits = (site.window - 1).bit_length()
        size = 1 << size_bits
        # On a large offset, the mean frequency is a tiny share of its range.
        measures = {
            "mnf": Measure(0, size / 2, factor=self.rate / size),
            "mdf": Measure.within(size / 2, self.rate / size),
        }
        return self.lowered(
            site,
            measures,
            self.features,
            summary=f"{', '.join(self.features)} from {size}-point spectra",
            advice="use fewer channels, a longer hop, or a window of a lower power of two",
            plan={"size_bits": size_bits, "twiddles": "{sym}_twiddles", "turns": "{sym}_turns"},
            tables={"twiddles": fft_table(size // 2), "turns": real_fft_table(size)},
            scratch={"points": Buffer("int32_t", (size,))},
        )
