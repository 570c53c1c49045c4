"""Output SNR on the two signal sets, and the baselines and metrics that measure it."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import edgegen
from edgegen.errors import EdgegenError
from edgegen.recordings import read_recording
from edgegen.tremor import BMFLC, EBMFLC, Butterworth, FittedPredictor, Wake
from edgegen.tremor.metrics import nrmse, prf, snr
from edgegen.tremor.signals import SET_A_SNRS, set_a, set_b
from tests.support import shared


@cache
def model_of(method):
    return edgegen.convert(None, stream=[method(100)], signal=[4.5, -4.5], rate=100)


def scored(mixture, voluntary):
    return snr(mixture.voluntary[500:], voluntary[500:])


def mean_snr_in_c(method, mixtures):
    model = model_of(method)
    fixed = [scored(m, model.transform(m.measured)[:, 0]) for m in mixtures]
    exact = [scored(m, model.reference(m.measured)[:, 0]) for m in mixtures]
    assert fixed == pytest.approx(exact, abs=0.05)
    return np.mean(fixed)


def test_set_a_has_the_papers_input_snrs():
    assert [snr(m.voluntary, m.measured) for m in set_a()] == pytest.approx(SET_A_SNRS)


def test_wake_reaches_its_published_mean_on_set_a():
    assert mean_snr_in_c(Wake, set_a(seed=1)) >= 10.7


def test_the_default_beats_wake_and_every_low_pass_on_set_b():
    pads = read_recording(shared("data/tremor/pads.npz"))
    tremors = [
        read_recording(shared("data/tremor/tremordb.npz")).signal[:, 0],
        *pads.signal[np.isin(pads.trial, range(22, 26)), 3:].T,
    ]
    mixtures = set_b(tremors, seed=7)
    filters = [Butterworth(100, *setting) for setting in product((1, 1.5, 2, 3, 4), (1, 2))]
    low_pass = np.mean([max(scored(m, f.predict(m.measured)) for f in filters) for m in mixtures])
    fitted = mean_snr_in_c(FittedPredictor, mixtures)
    assert fitted >= mean_snr_in_c(Wake, mixtures) + 6
    assert fitted >= low_pass + 3


def test_metrics_by_hand():
    truth, estimate = [3, -1, 3, -1], [4, 0, 2, -2]
    assert snr(truth, estimate) == pytest.approx(10 * np.log10(5))
    assert prf(truth, estimate) == pytest.approx(20)
    assert nrmse(truth, estimate) == pytest.approx(0.25)
    assert (prf(truth, truth), nrmse([1, 1], [1, 1]), nrmse([1, 1], [1, 2])) == (0, 0, np.inf)
    with pytest.raises(EdgegenError, match="same"):
        snr(truth, np.zeros((4, 1)))


def test_bmflc_is_lms_on_sines_and_cosines():
    x, angles = set_a(seconds=3)[0].measured, 2 * np.pi * np.arange(6, 14.1, 0.5) / 100
    weights, bias, expected = np.zeros(2 * len(angles)), 0.0, []
    for n, sample in enumerate(x):
        basis = np.concatenate([np.sin(angles * n), np.cos(angles * n)])
        expected.append(bias)
        error = sample - bias - weights @ basis
        weights, bias = weights + 0.3 * error * basis / (basis @ basis), bias + 0.2 * error
    assert BMFLC(100, spacing=0.5, step=0.3, bias_step=0.2).predict(x) == pytest.approx(expected)


@pytest.mark.parametrize(
    "baseline", [Butterworth(100), BMFLC(100, step=0.6), EBMFLC(100, (2, 14), step=1.0)]
)
def test_baselines_are_causal_follow_a_constant_and_reduce_tremor(baseline):
    mixture = set_a(seconds=15)[2]
    changed = np.concatenate([mixture.measured[:700], np.zeros(800)])
    signals = np.column_stack([mixture.measured, changed, np.ones(1500)])
    found, other, constant = baseline.predict(signals).T
    assert found[:701] == pytest.approx(other[:701])
    assert found[701] != pytest.approx(other[701])
    assert constant[-1] == pytest.approx(1, abs=0.02)
    assert scored(mixture, found) > scored(mixture, mixture.measured) + 6
