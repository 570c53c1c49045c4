"""Synthetic windows for the feature tests, and how close the C comes on them."""

import numpy as np
from scipy.signal import lfilter


def coloured(windows, channels, samples, low=1.0, high=None, seed=0):
    """Resonant noise whose level rises from `low` in the first window to `high` in the last."""
    noise = np.random.default_rng(seed).normal(size=(windows, channels, samples))
    levels = np.geomspace(low, high or low, windows)[:, None, None]
    return lfilter([0.7], [1, -0.9, 0.5], noise) * levels


def counts(x, dtype=np.int16):
    return np.rint(x).astype(dtype)


def degenerate(channels, samples, level):
    """Silent, constant of either sign, and alternating."""
    rows = [np.zeros(samples), np.ones(samples), -np.ones(samples), (-1.0) ** np.arange(samples)]
    return np.repeat(np.array(rows)[:, None] * level, channels, axis=1)


def assert_within(model, transformer, X, decibels=50, skip=()):
    """Every feature on its own, so that large ones do not hide small ones."""
    exact, ours = transformer.transform(X), model.transform(X)
    step = model.program.output.scale
    noise = np.maximum(np.abs(ours - exact) - step * (np.abs(exact) < step), 0)
    close = (noise**2).sum(axis=0) <= (exact**2).sum(axis=0) * 10 ** (-decibels / 10)
    names = transformer.get_feature_names_out()
    far = [i for i in np.flatnonzero(~close) if not names[i].endswith(skip)]
    assert not far, [(names[i], exact[:4, i], ours[:4, i]) for i in far[:6]]
