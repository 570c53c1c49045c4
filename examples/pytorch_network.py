"""From a PyTorch network to a .edgegen file through ONNX, on synthetic signal."""

import numpy as np
import torch
from torch import nn

import edgegen
from edgegen.recipes.base import labelled_windows, stretches
from edgegen.recordings import synthetic_gestures
from edgegen.stages.biquad import Biquads

recording = synthetic_gestures()
train, test = recording.select_groups([0, 1, 2]), recording.select_groups([3])
filters = [Biquads.butterworth(1000, highpass=20)]
X, y, _ = labelled_windows(train, filters, length=128, hop=64)
windows, targets = torch.tensor(X, dtype=torch.float32), torch.tensor(y, dtype=torch.long)

torch.manual_seed(0)
network = nn.Sequential(
    nn.Conv1d(train.channels, 16, kernel_size=5, stride=2),
    nn.BatchNorm1d(16),
    nn.ReLU(),
    nn.AdaptiveAvgPool1d(1),
    nn.Flatten(),
    nn.Linear(16, len(train.classes)),
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
for batch in torch.randint(len(windows), (150, 32)):
    optimiser.zero_grad()
    nn.functional.cross_entropy(network(windows[batch]), targets[batch]).backward()
    optimiser.step()
torch.onnx.export(network.eval(), (windows[:1],), "network.onnx", verbose=False)

model = edgegen.convert(
    "network.onnx",
    X,
    classes=train.classes,
    name="gesture",
    rate=1000,
    hop=32,
    stream=filters,
    signal=stretches(train),
)
model.save("gesture.edgegen")

unseen, _, _ = labelled_windows(test, filters, length=128, hop=32)
expected = network(torch.tensor(unseen, dtype=torch.float32)).argmax(dim=1).numpy()
agreement = np.mean(model.predict(unseen) == np.array(train.classes)[expected])
print(f"The C agrees with PyTorch on {agreement:.1%} of {len(unseen)} unseen windows.")
for stage in model.verify(stretches(test)).stages:
    print(f"{stage.name:32} {stage.snr_db:5.1f} dB")
