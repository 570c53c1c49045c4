"""Tables as people, Windows, spreadsheets and other locales save them."""

import re
import unicodedata

import numpy as np
import pytest

from edgegen.errors import EdgegenError
from edgegen.recordings.formats.text import lines
from tests.recordings.helpers import (
    LABELS,
    SIGNAL,
    lengths,
    names_of,
    read,
    read_with_notes,
    table,
    write,
)

HEADER = ["time", "emg1", "emg2", "emg3", "label"]
ROWS = [[f"{n / 1000:.3f}", *SIGNAL[n], LABELS[n]] for n in range(len(SIGNAL))]
CLEAN = table(ROWS, HEADER)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def grouped(text, mark):
    return re.sub(r"(?<=\d)(?=\d{3}[.,]\d)", mark, text)


def quoted(text, separator=","):
    return re.sub(f"([^{separator}\n]+)", r'"\1"', text)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma in quotes": quoted(GERMAN, ";").replace(";", ","),
    "thousands points": grouped(GERMAN, "."),
    "thousands spaces": grouped(GERMAN, "\xa0"),
    "thousands commas": grouped(CLEAN.replace(",", ";"), ","),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "aligned": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "spaced": CLEAN.replace(",", ", "),
    "quoted": quoted(CLEAN),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Forearm study,,,,\nSubject,7,,,\n,,,,\n\n" + CLEAN,
    "comment header": "# from numpy\n# " + CLEAN,
    "units row": table([["s", "uV", "uV", "uV", "-"], *ROWS], HEADER),
    "blank rows": CLEAN.replace("0.010,", "\n  \n,,,,\n# paused\n0.010,") + ",,,,\n\n\x1a",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "pandas index": table([[n, *row] for n, row in enumerate(ROWS)], ["", *HEADER]),
    "units in cells": table(
        [[f"{r[0]} s", *(f"{v} uV" for v in r[1:4]), r[4]] for r in ROWS], HEADER
    ),
    "units in some cells": re.sub(
        r"(?m)^([^;]*;[^;]*7);", r"\1mV;", GERMAN.replace("emg1", "emg1 (mV)")
    ),
    "remarks": table([[*row, '"ok,\nfine"'] for row in ROWS], [*HEADER, "Remarks"]),
    "serial monitor": re.sub("(?m)^(?=.)", "12:00:01.250 -> ", CLEAN),
    "capitals": table(ROWS, [name.upper() + " " for name in HEADER]),
    "label first": table([[r[-1], *r[:-1]] for r in ROWS], ["Gesture", *HEADER[:-1]]),
}


@pytest.mark.parametrize("batch", [2**20, 2000])
@pytest.mark.parametrize("name", SAME)
def test_every_spelling_reads_the_same(name, batch, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", batch)
    recording = read(write(tmp_path / "a.csv", SAME[name]))
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert [name.lower() for name in recording.channel_names] == HEADER[1:4]
    assert (recording.rate, names_of(recording), lengths(recording)) == (1000, LABELS, [120])


def test_a_code_page_is_announced_and_can_be_named(tmp_path):
    western, notes = read_with_notes(write(tmp_path / "a.csv", CLEAN.encode("cp1252")))
    assert names_of(western) == LABELS and "--encoding" in notes
    russian = write(tmp_path / "b.csv", CLEAN.replace("fäust", "кулак").encode("cp1251"))
    assert read(russian, encoding="cp1251").classes == ("rest", "кулак")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b,c\n", "no rows"),
        (bytes(range(256)) * 4, "neither text"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (CLEAN.replace("0.010,", "0.010,x"), "line 12, column 'emg1'"),
        (CLEAN.replace("0.000,", "about 0,"), "line 2, column 'time'"),
        (CLEAN.replace("0.010,", "0.010,1,"), "Line 12 has 6 columns"),
        (CLEAN[:-20], "line 121.*--missing"),
        (CLEAN + CLEAN, "line 122.*not a number"),
        ("a;b\n1,234;5\n7;2,500\n", "'1,234'.*--decimal"),
        ("1,05\n-2,5\n3,25\n", "one number.*--decimal"),
        ("1," * 2000 + "1\n", "2,001 columns"),
        (table(SIGNAL.T), "one channel to a row"),
        ("1" * 3_000_000, "line is over the limit"),
        ("emg\n1.5 mV\n2.5 mV\n0.1 V\n", "line 4.*one unit"),
        ("emg (V)\n1.5 mV\n2.5 mV\n", "line 2.*one unit"),
    ],
    ids=range(16),
)
def test_a_bad_table_gets_one_line_that_names_the_cause(content, message, tmp_path):
    with pytest.raises(EdgegenError, match=message) as caught:
        read(write(tmp_path / "a.csv", content))
    assert "a.csv" in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("batch", [2**20, 2000])
@pytest.mark.parametrize(
    "content",
    [CLEAN + "Total,1,2,3,\n", SAME["label first"] + ",,,,\nSum,7,1,2,3\nMean,0.1,1,2,3\n\n"],
    ids=["total", "in the label column"],
)
def test_a_summary_below_the_data_is_no_signal(content, batch, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", batch)
    recording, notes = read_with_notes(write(tmp_path / "a.csv", content))
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert names_of(recording) == LABELS and "summary" in notes


def test_a_class_may_be_named_like_a_summary(tmp_path):
    recording = read(write(tmp_path / "a.csv", SAME["label first"].replace("fäust", "total")))
    assert names_of(recording) == ["rest"] * 60 + ["total"] * 60


def test_units_in_cells_become_the_channels(tmp_path):
    assert set(read(write(tmp_path / "a.csv", SAME["units in cells"])).units) == {"uV"}


def test_options_settle_the_decimal_mark(tmp_path):
    path = write(tmp_path / "a.csv", "a;b\n1,234;5\n7;2,500\n")
    assert read(path, decimal=",").signal.tolist() == [[1.234, 5], [7, 2.5]]
    assert read(path, decimal=".").signal.tolist() == [[1234, 5], [7, 2500]]
    assert read(write(path, "emg\n1,05\n-2,5\n")).signal.tolist() == [[1.05], [-2.5]]


def test_whole_numbers_stay_integers_until_a_fraction_appears(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", 1000)
    counts = SIGNAL.astype(int)
    assert read(write(tmp_path / "a.csv", table(counts))).signal.dtype == np.int32
    assert read(write(tmp_path / "a.csv", table(counts * 1.0))).signal.dtype == np.int32
    mixed = read(write(tmp_path / "a.csv", table(counts) + "0.5,1,2\n")).signal
    np.testing.assert_array_equal(mixed, [*counts, [0.5, 1, 2]])


def test_unnamed_counter_time_and_label_columns_are_no_channels(tmp_path):
    rows = [[n % 64, 1.7e9 + n / 200, *SIGNAL[n], n // 50] for n in range(120)]
    recording, notes = read_with_notes(write(tmp_path / "a.txt", table(rows)))
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert (recording.rate, recording.classes) == (200, ("0", "1", "2"))
    assert "--time-column" in notes and "--label-column" in notes
    assert read(tmp_path / "a.txt", time_column="none", label_column="none").channels == 6


def test_a_label_that_changes_late_or_never_is_still_a_label(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", 2000)
    noise = np.random.default_rng(1).integers(-99, 99, (3000, 8))
    for channels, label in ((3, np.arange(3000) > 2900), (8, np.zeros(3000))):
        path = write(tmp_path / "a.txt", table(np.c_[noise[:, :channels], label].astype(int)))
        recording, _ = read_with_notes(path)
        assert recording.channels == channels
        np.testing.assert_array_equal(recording.label, label)


def test_two_unnamed_label_columns_are_ambiguous(tmp_path):
    path = write(tmp_path / "a.csv", table([[*SIGNAL[n], n // 50, n // 30] for n in range(120)]))
    with pytest.raises(EdgegenError, match="--label-column"):
        read(path)
    recording = read(path, label_column=3, group_column=-1)
    assert (recording.channels, recording.groups, len(recording.classes)) == (3, [0, 1, 2, 3], 3)


def test_the_numbered_header_of_pandas_is_no_sample(tmp_path):
    recording, notes = read_with_notes(write(tmp_path / "a.csv", table(SIGNAL, [0, 1, 2])))
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert "names" in notes


def test_a_signal_with_a_name_like_a_label_stays_a_channel(tmp_path):
    path = write(tmp_path / "a.csv", table(SIGNAL, ["Biceps activity", "y", "T"]))
    np.testing.assert_array_equal(read(path).signal, SIGNAL)


def test_a_slowly_rising_signal_is_no_time_column(tmp_path):
    signal = np.c_[np.sin(np.arange(120) / 80), SIGNAL]
    np.testing.assert_array_equal(read(write(tmp_path / "a.csv", table(signal))).signal, signal)


def test_channels_by_name_or_index(tmp_path):
    path = write(tmp_path / "a.csv", CLEAN)
    np.testing.assert_array_equal(read(path, channels="EMG3,0").signal, SIGNAL[:, [2, 0]])
    for channels, message in {"emg_2": "mean 'emg2'", "3": "no channel 3", "0,0": "twice"}.items():
        with pytest.raises(EdgegenError, match=message):
            read(path, channels=channels)


def test_missing_values_are_refused_held_or_cut_out(tmp_path):
    path = write(tmp_path / "a.csv", "a,b\n,9\n1,5\n#N/A,6\n3,NaN\n-4,2\n")
    with pytest.raises(EdgegenError, match=r"'a'.*line 2.*--missing hold"):
        read(path)
    held, notes = read_with_notes(path, missing="hold")
    assert held.signal.tolist() == [[1, 5], [1, 6], [3, 6], [-4, 2]] and "3 samples" in notes
    cut, _ = read_with_notes(path, missing="split")
    assert (cut.signal.tolist(), lengths(cut)) == ([[1, 5], [-4, 2]], [1, 1])


def test_a_stray_quote_swallows_no_row(tmp_path):
    text = CLEAN.replace("rest\n0.011", '"rest\n0.011').replace("rest\n0.014", '"rest\n0.014')
    np.testing.assert_array_equal(read(write(tmp_path / "a.csv", text)).signal, SIGNAL)


def timed(path, name, times):
    noise = np.random.default_rng(2).normal(0, 9, len(times)).round(1)
    return write(path, table(zip(times, noise, strict=True), [name, "emg"]))


N = np.arange(2000)


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("Time (ms)", N * 5, 200),
        ("t_us", N * 500, 2000),
        ("time", (N / 2048).round(6), 2048),
        ("time", (N / 1926).round(7), 1926),
        ("timestamp", 1_700_000_000_000 + N * 4, 250),
        ("timestamp", 1_700_000_000_000_000 + N * 5000, 200),
        ("time", [f"2024-03-01T10:{n // 600:02}:{n % 600 / 10:04.1f}Z" for n in N], 10),
        ("time", [f"23:59:{n / 50:05.2f}" for n in range(2990, 3000)] + ["00:00:00.00"], 50),
    ],
    ids=range(8),
)
def test_the_rate_comes_from_the_time_column(name, times, rate, tmp_path):
    recording = read(timed(tmp_path / "a.csv", name, times))
    assert (recording.rate, recording.channels, len(recording.trials())) == (rate, 1, 1)


def test_a_doubtful_rate_is_never_silent(tmp_path):
    path = timed(tmp_path / "a.csv", "time", N * 5)
    recording, notes = read_with_notes(path)
    assert recording.rate is None and "--time-unit" in notes
    assert read(path, time_unit="ms").rate == read(path, rate=200).rate == 200
    overruled, notes = read_with_notes(path, time_unit="ms", rate=500)
    assert overruled.rate == 500 and "200 Hz" in notes
    bursts = 1.7e9 + N // 8 * 0.04 + np.random.default_rng(3).uniform(0, 1e-4, len(N))
    uneven, notes = read_with_notes(timed(path, "time", np.sort(bursts)))
    assert (uneven.rate, len(uneven.trials())) == (200, 1) and "uneven" in notes
    assert read(write(path, "Sampling rate: 1.5 kHz\n" + table(SIGNAL))).rate == 1500


@pytest.mark.parametrize(
    ("name", "values"), [("time", N / 1000), ("time", N % 700 / 1000), ("counter", N % 256)]
)
def test_gaps_are_refused_split_or_ignored(name, values, tmp_path):
    path = timed(tmp_path / "a.csv", name, np.delete(values, 100)[:600])
    with pytest.raises(EdgegenError, match=r"line 102.*--gaps split"):
        read(path)
    assert lengths(read(path, gaps="split")) == [100, 500]
    assert lengths(read(path, gaps="ignore")) == [600]


def test_time_may_restart_with_each_trial(tmp_path):
    rows = [[n % 40 / 100, *SIGNAL[n], n // 40, "bob" if n < 80 else "ann"] for n in range(120)]
    header = ["t", "x", "y", "z", "Trial", "subject_id"]
    recording = read(write(tmp_path / "a.csv", table(rows, header)))
    assert (recording.rate, recording.channels, lengths(recording)) == (100, 3, [40] * 3)
    assert recording.group[::40].tolist() == [1, 1, 0]
