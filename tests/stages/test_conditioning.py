"""Band-stop, envelope, magnitude, z-score, resampling and routes."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal, stats

import edgegen
from edgegen.errors import EdgegenError
from edgegen.stages.biquad import Biquads
from edgegen.stages.chain import Chain
from edgegen.stages.conditioning import Magnitude, Rectify, ZScore, bandstop, envelope
from edgegen.stages.resample import Resample, resampling_ratio
from edgegen.stages.routing import OnChannels, route
from tests.kernels import assert_sound, hostile_frames

RATE = 500


def sensors(samples=1500, level=1.0):
    """Two EMG channels on an offset with hum, three axes, and a channel held at 50 Hz."""
    rng, time = np.random.default_rng(0), np.arange(samples)[:, None] / RATE
    effort = level * (3 + 40 * np.sin(2 * np.pi * 0.5 * time) ** 2)
    emg = np.rint(9000 + effort * rng.normal(size=(samples, 2)) + 30 * np.sin(100 * np.pi * time))
    axes = [0.02, -0.3, 0.95] + level * 0.05 * rng.normal(size=(samples, 3))
    held = np.repeat(0.01 * np.sin(time[::10] * 3), 10, axis=0)
    return np.column_stack([emg[:, 0], axes, emg[:, 1], held])


def routed(x, new_rate):
    emg = [Biquads.butterworth(RATE, 20), bandstop(RATE, 50), *envelope(RATE, 5)]
    stream = [
        *route([0, 4], *emg),
        *route([5], Resample.unhold(RATE, 50)),
        *route([1, 2, 3], Magnitude()),
        Resample.between(RATE, new_rate),
    ]
    return [*stream, ZScore.fit(Chain(6, tuple(stream)).filtered(x))]


def test_routes_equal_scipy():
    x = sensors()
    sos = [
        signal.butter(4, 20, "highpass", fs=RATE, output="sos"),
        signal.butter(2, [48, 52], "bandstop", fs=RATE, output="sos"),
    ]
    clean = signal.sosfilt(np.vstack(sos), x[:, [0, 4]] - x[0, [0, 4]], axis=0)
    smooth = signal.sosfilt(signal.butter(2, 5, fs=RATE, output="sos"), np.abs(clean), axis=0)
    joined = np.interp(np.arange(len(x)), np.arange(9, len(x), 10), x[::10, 5])
    frames = np.column_stack(
        [smooth[:, 0], np.linalg.norm(x[:, 1:4], axis=1), smooth[:, 1], joined]
    )
    padded = np.pad(frames, ((40, 0), (0, 0)), "edge")
    expected = stats.zscore(signal.resample_poly(padded, 1, 2)[10:][: len(x) // 2])
    np.testing.assert_allclose(Chain(6, tuple(routed(x, 250))).filtered(x), expected, atol=1e-8)


def test_routes_in_c(tmp_path):
    x = sensors()
    edgegen.convert(None, signal=x, stream=routed(x, 300), rate=RATE).save(tmp_path / "a.edgegen")
    model = edgegen.load(tmp_path / "a.edgegen")
    assert model.output_names == ["0", "magnitude_1", "4", "5"]
    assert len(model.chain.stream) == 7, "the high-pass and the band-stop fuse"
    for level in (0.1, 4):
        checked = model.verify([sensors(level=level)])
        assert not checked.failures and not checked.saturated
        assert checked.stages[-1].snr_db > 60
    assert_sound(model, hostile_frames(model, 60))


@pytest.mark.parametrize(("rate", "new_rate"), [(200, 250), (1259.259, 250), (50, 250), (9, 9)])
def test_resampling_keeps_a_tone_and_its_offset(rate, new_rate):
    stage = Resample.between(rate, new_rate)
    slower = min(rate, rate * stage.rate_ratio)

    def tone(time):
        return 30_000 + 2000 * np.sin(2 * np.pi * slower / 10 * time)

    x = np.rint(tone(np.arange(700) / rate)).astype(np.int16)
    model = edgegen.convert(None, signal=x, stream=[stage])
    results = model.run(x)
    np.testing.assert_array_equal(results.sample, model.chain.newest_samples(len(results)))
    np.testing.assert_allclose(model.transform(x), model.reference(x), atol=0.01)
    time = np.arange(len(results)) / float(rate * stage.rate_ratio) - 10 / slower * (
        rate != new_rate
    )
    np.testing.assert_allclose(model.transform(x)[110:, 0], tone(time)[110:], atol=5)


def test_resampling_removes_what_would_alias():
    tone = np.sin(2 * np.pi * 200 * np.arange(2000) / 1000)[:, None]
    assert np.abs(Resample.between(1000, 250).reference(tone)[20:]).max() < 2e-3
    assert resampling_ratio(2148.1481, 250) == Fraction(5, 43)


def test_the_rails_and_single_counts_are_exact():
    x = np.array([[-32768, -32768, -32768], [32767, 0, 0], [1, -1, 1], [0, 0, 0]], np.int16)
    model = edgegen.convert(None, signal=x[2:], stream=[Rectify(), Magnitude()])
    np.testing.assert_allclose(model.transform(x)[:, 0], np.linalg.norm(x * 1.0, axis=1), atol=0.03)
    assert model.transform(x)[2, 0] == pytest.approx(3**0.5, abs=1e-3)


def test_a_z_score_centres_flat_channels_and_reports_saturation():
    x = np.column_stack([np.arange(50) % 3 + 9000, np.full(50, 7), np.zeros(50)]).astype(np.int16)
    model = edgegen.convert(None, signal=x, stream=[ZScore.fit(x)])
    np.testing.assert_allclose(model.transform(x)[:, 0], stats.zscore(x[:, 0] * 1.0), atol=1e-5)
    assert not model.transform(x)[:, 1:].any()
    far = np.array([[-32768, 7, 0]], np.int16)
    assert model.run(far).saturated.all() and model.transform(far)[0, 0] < -64


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bandstop(100, 50), "impossible"),
        (lambda: ZScore([0, 0], [1, 0]), "positive deviation"),
        (lambda: ZScore([0], [1]).reference(np.ones((2, 3))), "for 1 channels"),
        (lambda: Resample.between(100, 0), "Cannot resample"),
        (lambda: Resample([1.0], 2, 4), "lowest terms"),
        (lambda: Resample([np.nan]), "finite taps"),
        (lambda: Resample.unhold(100, 200), "slower channel"),
        (lambda: OnChannels((1, 1), Rectify()), "each once"),
        (lambda: OnChannels((0,), Resample.between(2, 1)), "keeps the rate"),
        (lambda: OnChannels((3,), Rectify()).reference(np.ones((2, 3))), "channel 3"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(EdgegenError, match=message):
        make()
