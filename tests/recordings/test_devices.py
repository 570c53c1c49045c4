"""Exports as the devices' software saves them."""

import json
import os

import numpy as np
import pytest

from edgegen.errors import EdgegenError
from tests.recordings.helpers import lengths, read, read_with_notes, table, write
from tests.support import edgegen_cli, shared

OPENBCI = [61379.36, 49492.89, -16597.06]
EXPORTS = {
    "openbci_gui_old.txt": (250, 8, 1994, OPENBCI),
    "openbci_gui_v6.txt": (250, 8, 1995, OPENBCI),
    "opensignals_plux_emg.txt": (1000, 3, 6600, [32936, 32770, 35796]),
    "opensignals_bitalino_ecg.txt": (1000, 1, 1997, [496]),
    "opensignals_ecg.edf": (1000, 1, 60000, [-0.224805]),
    "biosemi.bdf": (500, 3, 5000, [9081.949]),
    "delsys_emgworks.csv": (1259.259, 2, 2519, [0, 0]),
    "delsys_discover_164.csv": (2148.1481, 8, 500, [-0.0654612, -0.0218204, -0.0130922]),
    "myo_libemg.csv": (None, 8, 500, [-3, 1, 1, -8, 0, 3, 3, 2]),
    "myo_readings.txt": (None, 8, 2000, [2, 0, 2, -8, 0, 1, -5, 4]),
    "emg_healthy.hea": (4000, 1, 50860, [-0.0333]),
    "emg_healthy.dat": (4000, 1, 50860, [-0.0333]),
}
LIBRARIES = {"edf": "edfio", "bdf": "edfio", "hea": "wfdb", "dat": "wfdb"}


def export(name):
    return shared(f"data/exports/{name}")


@pytest.mark.parametrize("name", EXPORTS)
def test_real_exports(name):
    pytest.importorskip(LIBRARIES.get(name[-3:], "numpy"))
    rate, channels, samples, first = EXPORTS[name]
    recording, _ = read_with_notes(export(name))
    assert (recording.rate, recording.channels, lengths(recording)) == (rate, channels, [samples])
    np.testing.assert_allclose(recording.signal[0, : len(first)], first, rtol=3e-6)


@pytest.mark.parametrize("name", [name for name in EXPORTS if name[-3:] in ("csv", "txt")])
def test_exports_saved_again_as_utf16(name, tmp_path):
    again = write(tmp_path / name, export(name).read_text("utf-8").encode("utf-16"))
    (a, _), (b, _) = read_with_notes(export(name)), read_with_notes(again)
    assert (a.rate, a.channel_names, a.units) == (b.rate, b.channel_names, b.units)
    np.testing.assert_array_equal(a.signal, b.signal)


def test_the_myo_label_column():
    recording, _ = read_with_notes(export("myo_readings.txt"))
    assert recording.classes == ("0", "1") and recording.label.argmax() == 999


def test_delsys_channels_at_two_rates():
    path = export("delsys_discover_170.csv")
    with pytest.raises(EdgegenError, match=r"12 at 1259\.2593 Hz and 8 at 2222\.2222 Hz.*--rate"):
        read(path)
    slow, fast = read(path, rate=1259), read(path, rate=2222.2222)
    assert (slow.rate, slow.signal.shape, fast.signal.shape) == (1259.2593, (200, 12), (200, 8))
    assert slow.signal[:3, 0].tolist() == [0.0018463, 0.0005035, 0.0043641]
    both = read(path, mixed_rates="hold")
    assert (both.rate, both.channels) == (2222.2222, 20)
    np.testing.assert_array_equal(both.signal[:5, 0], slow.signal[[0, 0, 1, 1, 2], 0])


def test_delsys_motion_channels_end_early():
    path = export("delsys_emgworks.csv")
    assert read(path).signal[136].tolist() == [-0.0002700694, -2.400244e-05]
    assert read(path, rate=148.148).signal.shape == (297, 12)


def six_decimals(columns):
    return [[f"{value:.6f}" for value in row] for row in np.column_stack(columns)]


N = np.arange(400)
RAW = np.random.default_rng(0).normal(30_000, 50, (400, 16)).round(6)


def test_mindrove(tmp_path):
    names = [f"{kind}Channel{n}" for kind in ("", "Filtered") for n in range(1, 9)]
    names += [sensor + axis for sensor in ("Gyro", "Acc") for axis in "XYZ"]
    names += ["PPG1", "PPG2", "rawPPG1", "rawPPG2", "rawPPG3", "Hr", "Hrv", "Battery", "Trigger"]
    names += ["PhysicalTrigger", "AutoTrigger", "NumMeasurements", "Timestamp"]
    stamps = 1.7e9 + N // 2 * 0.00403 + N % 2 * 3e-6
    rows = six_decimals([RAW, RAW[:, :6] / 1e3, np.full((400, 11), -1), N, stamps])
    path = write(tmp_path / "a.csv", table(rows, names, "\t"))
    recording = read(path)
    assert (recording.rate, recording.label, lengths(recording)) == (500, None, [400])
    np.testing.assert_array_equal(recording.signal, RAW[:, :8])
    assert read(path, channels="0-7,AccX,AccY,AccZ").channels == 11


def test_brainflow_and_a_lost_packet(tmp_path):
    stamps = 1.7e9 + N // 60 * 0.48 + N % 60 * 1e-5
    rows = six_decimals([2 * N % 256, RAW, np.zeros((400, 13)), stamps, N == 7])
    recording = read(write(tmp_path / "a.csv", table(rows, separator="\t")))
    assert (recording.rate, recording.label, lengths(recording)) == (125, None, [400])
    np.testing.assert_array_equal(recording.signal, RAW)
    lossy = write(tmp_path / "b.csv", table(rows[:50] + rows[51:], separator="\t"))
    assert lengths(read(lossy, gaps="split")) == [50, 349]


def test_openbci_and_opensignals_headers(tmp_path):
    rows = [[n % 256, *RAW[n, :4], 0, 0, 1] for n in N]
    ganglion = read(
        write(tmp_path / "a.txt", "%OpenBCI Raw\n%Sample Rate = 200.0 Hz\n" + table(rows))
    )
    assert (ganglion.rate, ganglion.units) == (200, ("uV",) * 4)
    device = {"sampling rate": 100, "column": ["nSeq", "DI", "A1"], "label": ["A1"]}
    header = json.dumps({"b": device | {"position": 1}, "a": device | {"position": 0}})
    rows = table([[n % 16, 0, n * 7 % 99, n % 16, 0, n * 5 % 31] for n in N], separator="\t")
    path = write(tmp_path / "b.txt", f"# OpenSignals Text File Format\n# {header}\n# End\n{rows}")
    assert read(path).signal[1].tolist() == [7, 5]
    with pytest.raises(EdgegenError, match="header is damaged"):
        read(write(path, f"# OpenSignals Text File Format\n# {header[:-9]}\n{rows}"))


def test_inspect(tmp_path):
    path = write(tmp_path / "a.csv", "a,b,label\n1,-2,\x1b[31mx\n3,4,é\n")
    done = edgegen_cli("inspect", path, "--json")
    facts = json.loads(done.stdout)
    assert [facts[key] for key in ("rate", "channels", "samples", "first")] == [None, 2, 2, [1, -2]]
    assert "--rate" in facts["notes"][0] and "--rate" in done.stderr
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = edgegen_cli("inspect", path, "--rate", 200, "--channels", "b", env=ascii_only).stdout
    assert "1 channel, 2 samples, 200 Hz" in shown and "\x1b" not in shown
    assert "--missing" in edgegen_cli("inspect", path, "--missing", "zero", status=2).stderr
