"""The file with which a board checks that it computes what this machine does."""

import numpy as np

from edgegen.compiler.program import Program
from edgegen.compiler.templating import environment
from edgegen.harness.host import Host, Stream
from edgegen.stages.formats import Integers
from edgegen.stages.lowering import Table

# Longer tests go through the stored frames again, which costs no flash.
_STORED_BYTES = 2048


def self_test_frames(program: Program) -> int:
    """Up to the first result, and on through every kind of work that only comes later."""
    chain = program.chain
    if chain.takes_rows:
        return 4
    independent_windows = 0 < chain.window <= chain.hop
    return program.settle_frames + (0 if independent_windows else program.period_frames)


def render_self_test(host: Host, examples: Integers) -> str:
    count = self_test_frames(host.program)
    stored = examples[: max(1, min(count, _STORED_BYTES // examples[0].nbytes))]
    results = Stream(host).push(np.resize(stored, (count, stored.shape[1])))
    # The test sees one result a frame: the last, where a resampler makes several.
    results = results[np.append(np.diff(results.sample) != 0, True)]
    decision = results.label.astype(np.uint16) | results.confidence.astype(np.uint32) << 16
    words = np.column_stack([results.sample, decision, results.flags, results.values])
    expected = 2166136261
    for word in words.ravel().tolist():
        expected = (expected ^ word) * 16777619 & 0xFFFFFFFF
    name = host.program.name
    return (
        environment()
        .get_template("model/self_test.c.j2")
        .render(
            name=name,
            NAME=name.upper(),
            frames=Table(stored, "frames"),
            count=count,
            expected=expected,
        )
    )
