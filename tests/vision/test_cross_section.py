"""Rendered videos, in which the markers' distance is known exactly."""

import json

import numpy as np
import pytest

from edgegen.errors import EdgegenError, EdgegenWarning
from edgegen.recordings import ReadOptions, Recording, read_recording
from edgegen.vision import View, measure_cross_section, track_markers
from edgegen.vision.cross_section import smooth
from tests.support import edgegen_cli

cv2 = pytest.importorskip("cv2")

WIDTH, HEIGHT, FPS, MARKER_MM = 400, 160, 25, 25.0
TIME = np.arange(50) / FPS
SWELL = np.where(TIME < 1, 0, np.sin(np.pi * (TIME - 1)) ** 2)
TOP, SIDE = 90 * (1 + 0.04 * SWELL), 70 * (1 + 0.06 * SWELL)
LENS = np.array([[260.0, 0, WIDTH / 2], [0, 260, HEIGHT / 2], [0, 0, 1]]), np.array([-0.3, 0, 0, 0])


def frame(places_mm, ids, scale, angle, dictionary):
    """Markers along a line through the centre, drawn at twice the size and then reduced."""
    image = np.full((HEIGHT * 2, WIDTH * 2), 255, np.uint8)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    for place, number in zip(places_mm, ids, strict=True):
        marker = cv2.aruco.generateImageMarker(dictionary, number, 96)
        matrix = turn * 2 * scale * MARKER_MM / 96
        shift = [WIDTH, HEIGHT] + turn @ [2 * scale * place, 0] - matrix @ [47.5, 47.5]
        drawn = cv2.warpAffine(marker, np.c_[matrix, shift], image.shape[::-1], borderValue=255)
        image = np.minimum(image, drawn)
    return cv2.resize(image, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)


def film(path, distances, ids=(0, 0), fps=FPS, family="DICT_4X4_50", alter=lambda n, image: image):
    """The arm also turns a little and comes 10 % closer to the camera."""
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, family))
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), fps, (WIDTH, HEIGHT))
    for n, distance in enumerate(distances):
        progress = n / len(distances)
        places = [-distance / 2, distance / 2, 0][: len(ids)]
        image = frame(places, ids, 2 + 0.2 * progress, 0.05 + 0.1 * progress, dictionary)
        writer.write(cv2.cvtColor(alter(n, image), cv2.COLOR_GRAY2BGR))
    writer.release()
    return path


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    return View(film(folder / "top.avi", TOP)), View(film(folder / "side.avi", SIDE, ids=(1, 1)))


def test_axes_area_and_change_match_the_rendered_ones(views):
    result = measure_cross_section(*views)
    assert result.rate == FPS
    assert np.abs(result.top - TOP).max() < 0.1
    assert np.abs(result.side - SIDE).max() < 0.1
    assert result.rest_area == pytest.approx(np.pi * 45 * 35, rel=0.002)
    assert np.abs(result.change - (TOP * SIDE / (90 * 70) - 1)).max() < 0.005


def test_the_command_writes_an_auxiliary_channel(views, tmp_path):
    out, details = tmp_path / "csa.csv", tmp_path / "details.csv"
    videos = [view.video for view in views]
    done = edgegen_cli("cross-section", *videos, "-o", out, "--details", details, "--json")
    assert json.loads(done.stdout)["change"][1] == pytest.approx(1.04 * 1.06 - 1, abs=0.005)
    assert read_recording(details).channel_names == ("top", "side", "area", "smoothed")
    Recording(np.zeros((1000, 2), np.int16), 500.0).save(tmp_path / "emg.npz")
    both = read_recording(tmp_path / "emg.npz", ReadOptions(auxiliary=[str(out)]))
    assert both.channel_names == ("ch0", "ch1", "cross_section_change")
    np.testing.assert_array_equal(both.signal[:, 2], read_recording(out).signal[:, 0].repeat(20))


def test_hidden_frames_are_interpolated_and_frame_rates_may_differ(views, tmp_path):
    def hide(n, image):
        return np.full_like(image, 255) if n in (4, 5) else image

    side = film(tmp_path / "s.avi", [70] * 10, fps=10, family="DICT_6X6_50", alter=hide)
    with pytest.warns(EdgegenWarning, match="not seen in 2 of 10|longer one is cut") as caught:
        result = measure_cross_section(views[0], View(side), offset_mm=10, rest_area=3000)
    assert len(caught) == 2
    assert np.abs(result.side - 60).max() < 0.1
    assert result.change.mean() == pytest.approx(np.pi * 40 * 30 / 3000 - 1, abs=0.03)


def test_a_third_marker_needs_ids(tmp_path):
    video = film(tmp_path / "three.avi", [100] * 3, ids=(3, 4, 5))
    with pytest.raises(EdgegenError, match="--top-ids"):
        measure_cross_section(View(video), View(video), dictionary="4x4_50")
    found = track_markers(View(video, ids=(3, 5)), MARKER_MM)
    np.testing.assert_allclose(found.distance, 50, atol=0.1)


def test_a_lens_calibration_removes_distortion(tmp_path):
    grid = np.mgrid[:HEIGHT, :WIDTH][::-1].reshape(2, -1).T.astype(np.float32)
    source = cv2.undistortPoints(grid[:, None], *LENS, P=LENS[0]).reshape(HEIGHT, WIDTH, 2)

    def distort(n, image):
        return cv2.remap(image, source, None, cv2.INTER_LINEAR, borderValue=255)

    video = film(tmp_path / "wide.avi", [110] * 2, alter=distort)
    np.savez(tmp_path / "lens.npz", camera_matrix=LENS[0], dist_coeffs=LENS[1])
    assert np.abs(track_markers(View(video), MARKER_MM).distance - 110).min() > 3
    corrected = track_markers(View(video, camera=tmp_path / "lens.npz"), MARKER_MM)
    np.testing.assert_allclose(corrected.distance, 110, atol=0.5)


def test_smoothing_removes_an_outlier_and_keeps_a_fifth_order_curve():
    curve = 5000 + np.linspace(1, 3, 200) ** 5
    np.testing.assert_allclose(smooth(curve, 50, 0, 0.5), curve)
    spiked = curve.copy()
    spiked[60] = 9000
    assert np.abs(smooth(spiked, 50, 0.1, 0.5) - curve)[10:-15].max() < 0.5


def test_bad_input_is_refused_and_nothing_is_overwritten(tmp_path):
    notes = tmp_path / "notes.mp4"
    notes.write_text("mine")
    view = View(film(tmp_path / "short.avi", [80] * 3))
    faults = {
        "not a video": (View(notes), {}),
        "no video file": (View(tmp_path / "absent.mp4"), {}),
        "Did you mean '4x4_50'": (view, {"dictionary": "4x4-50"}),
        "--marker-mm": (view, {"marker_mm": 0}),
        "--offset-mm": (view, {"offset_mm": 200}),
        "--rest": (view, {"rest": (5, 6)}),
    }
    for message, (top, options) in faults.items():
        with pytest.raises(EdgegenError, match=message):
            measure_cross_section(top, view, **options)
    with pytest.raises(EdgegenError, match="holds something else"):
        measure_cross_section(view, view).save(notes)
    assert notes.read_text() == "mine"
