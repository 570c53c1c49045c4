"""From a scikit-learn pipeline to a .edgegen file, on synthetic signal."""

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import edgegen
from edgegen.features import TimeDomain
from edgegen.recipes.base import labelled_windows, stretches
from edgegen.recordings import synthetic_gestures
from edgegen.stages.biquad import Biquads

recording = synthetic_gestures()
train, test = recording.select_groups([0, 1, 2]), recording.select_groups([3])
filters = [Biquads.butterworth(1000, highpass=20), Biquads.notch(1000, 50)]
X, y, _ = labelled_windows(train, filters, length=256, hop=128)

features = TimeDomain(["mav", "zc", "ssc", "wl"])
pipeline = make_pipeline(features, StandardScaler(), SVC()).fit(X, np.array(train.classes)[y])
model = edgegen.convert(
    pipeline, X, name="gesture", rate=1000, hop=32, stream=filters, signal=stretches(train)
)
model.save("gesture.edgegen")

unseen, _, _ = labelled_windows(test, filters, length=256, hop=32)
agreement = np.mean(model.predict(unseen) == pipeline.predict(unseen))
print(f"The C agrees with scikit-learn on {agreement:.1%} of {len(unseen)} unseen windows.")
