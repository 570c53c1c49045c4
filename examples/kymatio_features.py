"""Deploy a classifier that was fitted on Kymatio's features. The signal is synthetic.

Needs `pip install kymatio`.
"""

import numpy as np

# `kymatio.numpy` also imports the 3-D transform, which fails under SciPy 1.17.
from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D as Scattering1D
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import edgegen
from edgegen.features import Scattering
from edgegen.recordings import sliding_windows, synthetic_gestures


def windows_and_labels(recording):
    """Four windows of each trial, shaped (windows, channels, samples)."""
    trials = recording.trials()
    windows = [sliding_windows(recording.signal[trial], 256, 256)[:4] for trial in trials]
    labels = [recording.label[trial.start] for trial in trials]
    return np.concatenate(windows), np.repeat(labels, list(map(len, windows)))


recording = synthetic_gestures()
X, y = windows_and_labels(recording.select_groups(recording.groups[:-1]))
X_test, y_test = windows_and_labels(recording.select_groups(recording.groups[-1:]))

# What you have: Kymatio's coefficients, averaged over time, and a classifier on them.
scattering = Scattering1D(J=5, shape=256, Q=(8, 1))


def kymatio_features(windows):
    return scattering(windows.astype(float)).mean(axis=-1).reshape(len(windows), -1)


classifier = make_pipeline(StandardScaler(), SVC()).fit(kymatio_features(X), y)

# What you add: the same transform in front of it. Nothing is fitted again.
model = edgegen.convert(
    [Scattering(J=5, Q=(8, 1)), classifier], X, name="gesture", rate=1000, hop=512
)
model.save("gesture.edgegen")

decided = model.predict(X_test)
agreement = np.mean(decided == classifier.predict(kymatio_features(X_test)))
print(f"The generated C agrees with Kymatio and scikit-learn on {agreement:.1%} of test windows.")
print(f"Accuracy on this synthetic signal: {np.mean(decided == y_test):.1%}")
print("Next: edgegen build gesture.edgegen --board nrf52")
