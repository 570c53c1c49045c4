"""Many files as one data set, and what is done with a recording once it is read."""

import warnings

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from edgegen.cli.reading import OPTIONS
from edgegen.errors import EdgegenError, EdgegenWarning
from edgegen.recordings import (
    ReadOptions,
    Recording,
    check_signal,
    iter_chunks,
    limits,
    parse_indices,
    sliding_windows,
    synthetic_gestures,
    window_labels,
    with_auxiliary,
)
from tests.recordings.helpers import (
    SIGNAL,
    lengths,
    names_of,
    read,
    read_with_notes,
    table,
    write,
)
from tests.support import shared

PLAIN = table(SIGNAL, ["a", "b", "c"])


def files(folder, names):
    for name in names.split():
        write(folder / name, PLAIN)
    return folder


def per_file(recording):
    return list(zip(names_of(recording)[::120], recording.group[::120].tolist(), strict=True))


ROUNDS = [("fist", 0), ("fist", 1), ("open", 0), ("open", 1)]


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("fist.csv open.csv README.txt .hidden.csv ~$fist.csv", {}, ROUNDS[::2]),
        ("fist_2.csv fist_10.csv open-trial1.csv open-trial2.csv", {}, ROUNDS),
        ("fist/1.csv fist/2.csv open/rec1.csv open/rec2.csv", {}, ROUNDS),
        ("C_fist_R0.csv C_fist_R1.csv C_open_R0.csv", {"label_pattern": "C_(.*)_R"}, ROUNDS[:3]),
        ("a/fist.csv a/open.csv b/fist.csv", {"labels_from": "file"}, [*ROUNDS[::2], ROUNDS[1]]),
    ],
)
def test_a_file_or_folder_per_class(names, options, expected, tmp_path):
    recording = read(files(tmp_path, names), **options)
    assert per_file(recording) == expected
    assert lengths(recording) == [120] * len(expected)


def test_doubtful_class_names_are_not_guessed_silently(tmp_path):
    with pytest.raises(EdgegenError, match="--labels-from"):
        read(files(tmp_path / "x", "day1/fist.csv day1/open.csv day2/fist.csv day2/open.csv"))
    folder = files(tmp_path / "y", "rec1.csv rec2.csv")
    assert "--labels-from" in read_with_notes(folder)[1]
    unlabelled = read(folder / "rec*.csv", labels_from="none")
    assert (unlabelled.label, unlabelled.groups) == (None, [0, 1])


def test_labelled_files_merge_classes_and_channels_by_name(tmp_path):
    write(tmp_path / "1.csv", "a,b,label\n1,2,rest\n3,4,fist\n")
    write(tmp_path / "2.csv", "label,b,a\nfist,6,5\nopen,8,7\nrest,0,9\n,1,1\n")
    recording = read(tmp_path)
    assert recording.signal[:, 0].tolist() == [1, 3, 5, 7, 9, 1]
    assert names_of(recording) == ["rest", "fist", "fist", "open", "rest", None]
    assert recording.group.tolist() == [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("a\n1\n", "has 1 channels"),
        ("t,a (mV),b\n0,1,2\n0.01,3,1\n", "rate"),
        ("a (V),b\n1,2\n", "unit"),
    ],
)
def test_files_that_do_not_belong_together(other, message, tmp_path):
    write(tmp_path / "1.csv", "a (mV),b\n1,2\n")
    write(tmp_path / "2.csv", other)
    with pytest.raises(EdgegenError, match=message):
        read(tmp_path)


def test_a_mistyped_path_gets_a_suggestion(tmp_path):
    with pytest.raises(EdgegenError, match=r"Did you mean 'fist\.csv'"):
        read(files(tmp_path, "fist.csv") / "fits.csv")


@pytest.mark.parametrize("missing", ["hold", "split"])
def test_the_size_of_the_pieces_changes_nothing(missing, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    signal = np.where(random.random(SIGNAL.shape) < 0.1, np.nan, SIGNAL)
    trial = np.cumsum(random.random(120) < 0.05)
    for name in ("1.npz", "2.npz"):
        np.savez(tmp_path / name, signal=signal, trial=trial, label=np.arange(120) // 7)
    whole, _ = read_with_notes(tmp_path, missing=missing)
    for values in (3, 21, 60):
        monkeypatch.setattr(limits, "BLOCK_VALUES", values)
        with pytest.warns(EdgegenWarning):
            chunks = list(iter_chunks(tmp_path, ReadOptions(missing=missing)))
        for key in ("signal", "label"):
            joined = np.concatenate([getattr(chunk, key) for chunk in chunks])
            expected = whole.signal if key == "signal" else whole.label - whole.label.min()
            np.testing.assert_array_equal(joined, expected)
        assert [c.start for c in chunks if c.new_trial] == [t.start for t in whole.trials()]


def test_saving_is_exact_and_reproducible(tmp_path):
    original = synthetic_gestures(seconds=0.1).select_channels("ch3,0").select_groups("1,3")
    original.save(tmp_path / "a.npz")
    again = read(tmp_path / "a.npz")
    for key in ("signal", "rate", "label", "classes", "trial", "group", "channel_names"):
        np.testing.assert_array_equal(getattr(again, key), getattr(original, key))
    assert (again.groups, again.channel_names, again.samples) == ([1, 3], ("ch3", "ch0"), 1000)
    again.save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


def test_selecting_groups_never_joins_trials():
    recording = Recording(SIGNAL, group=np.repeat([0, 1, 0], 40))
    assert recording.trial.strides == (0,)
    assert lengths(recording.select_groups([0])) == [40, 40]
    with pytest.raises(EdgegenError, match="no group 5"):
        recording.select_groups([5])
    with pytest.raises(EdgegenError, match=r"--rate.*data\.rate"):
        recording.require_rate()


def test_windows_and_their_labels():
    windows = sliding_windows(SIGNAL, 7, 3)
    np.testing.assert_array_equal(windows, [SIGNAL[n : n + 7].T for n in range(0, 114, 3)])
    assert np.shares_memory(windows, SIGNAL) and sliding_windows(SIGNAL, 121, 1).shape == (
        0,
        3,
        121,
    )
    label = np.random.default_rng(0).integers(-1, 3, 30).repeat(4)
    expected = [label[n] if len(set(label[n - 3 : n + 1])) == 1 else -1 for n in range(3, 120)]
    assert window_labels(label, np.arange(3, 120), 4).tolist() == expected


def test_indices():
    assert parse_indices("0, 2,4-7") == [0, 2, 4, 5, 6, 7]
    for text in ("", "7-4", "a", "-1", "0-999999999"):
        with pytest.raises(EdgegenError, match="0,2,4-7"):
            parse_indices(text)


def test_an_auxiliary_channel_never_looks_ahead():
    slow = Recording(np.arange(9.0)[:, None], 30.0, channel_names=("area",))
    both = with_auxiliary(Recording(SIGNAL, 400.0), slow)
    np.testing.assert_array_equal(both.signal, np.c_[SIGNAL, np.arange(120) * 30 // 400])
    with pytest.warns(EdgegenWarning, match="last value is held"):
        assert with_auxiliary(Recording(SIGNAL, 40.0), slow).signal[-1, -1] == 8
    with pytest.raises(EdgegenError, match="faster"):
        with_auxiliary(Recording(SIGNAL, 10.0), slow)


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (SIGNAL * [1, 0, 1], {}, "Dead channel.*: 1"),
        (SIGNAL.clip(None, [9999, 9999, 900]), {}, "Clipping on channel 2"),
        (SIGNAL, {"rate": 500, "model_rate": 1000}, "500 Hz.*1000 Hz"),
        (SIGNAL / 1000, {"model_std": SIGNAL.std(0)}, "1,000 times smaller"),
    ],
)
def test_doubtful_signal_gets_one_warning(signal, options, message):
    with pytest.warns(EdgegenWarning, match=message) as caught:
        check_signal(signal, **options)
    assert len(caught) == 1


def test_real_rest_of_a_few_counts_gets_no_warning():
    recording = read(shared("data/myo7/male0.npz"))
    with warnings.catch_warnings(action="error"):
        check_signal(recording.signal[recording.label == 0], model_std=recording.signal.std(0))


def test_synthetic_gestures_are_learnable_but_not_trivial():
    recording = synthetic_gestures()
    assert recording.signal.dtype == np.int16 and recording.signal.shape == (40_000, 8)
    features = np.log(sliding_windows(recording.signal, 25, 25).std(axis=2))
    label, train = recording.label[::25], recording.group[::25] < 2
    fitted = LinearDiscriminantAnalysis().fit(features[train], label[train])
    assert 0.85 < fitted.score(features[~train], label[~train]) < 1


def test_the_command_line_has_every_option():
    assert list(OPTIONS) == list(ReadOptions.model_fields)
    assert all(field.description for field in ReadOptions.model_fields.values())
