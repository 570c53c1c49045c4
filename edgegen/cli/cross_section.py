"""`edgegen cross-section`: the forearm's cross-section from two videos of ArUco markers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgegen.cli import output
from edgegen.cli.options import Json

Ids = Annotated[str | None, Option(metavar="A,B", help="The pair's ids, among more markers.")]
Camera = Annotated[Path | None, Option(help="A .npz with camera_matrix and dist_coeffs.")]


def cross_section(
    top: Annotated[Path, Argument(help="The video from above.")],
    side: Annotated[Path, Argument(help="The video from the side.")],
    out: Annotated[Path, Option("--out", "-o", help="The CSV file to write.")],
    marker_mm: Annotated[float, Option(help="The edge of a marker's black square.")] = 25.0,
    offset_mm: Annotated[float, Option(help="What the mounts add to each distance.")] = 0.0,
    dictionary: Annotated[str, Option(help="The marker dictionary, such as 4x4_50.")] = "auto",
    top_ids: Ids = None,
    side_ids: Ids = None,
    top_camera: Camera = None,
    side_camera: Camera = None,
    fps: Annotated[float | None, Option(help="The frame rate, if the videos' is wrong.")] = None,
    median: Annotated[float, Option(help="Seconds of the moving median.")] = 0.1,
    smooth: Annotated[float, Option(help="Seconds of the Savitzky-Golay filter.")] = 0.5,
    rest: Annotated[
        tuple[float, float], Option(metavar="FROM TO", help="When the arm rests, in seconds.")
    ] = (0.0, 1.0),
    rest_area: Annotated[float | None, Option(help="The area at rest in mm2, if known.")] = None,
    details: Annotated[Path | None, Option(help="Also write the axes and the area here.")] = None,
    json: Json = False,
) -> None:
    """Measure the forearm's cross-section in two videos of ArUco markers."""
    from edgegen.recordings import parse_indices
    from edgegen.vision import View, measure_cross_section

    result = measure_cross_section(
        View(top, tuple(parse_indices(top_ids)) if top_ids else (), top_camera),
        View(side, tuple(parse_indices(side_ids)) if side_ids else (), side_camera),
        marker_mm=marker_mm,
        offset_mm=offset_mm,
        dictionary=dictionary,
        fps=fps,
        median_seconds=median,
        smooth_seconds=smooth,
        rest=rest,
        rest_area=rest_area,
    )
    result.save(out)
    if details is not None:
        result.save_details(details)
    frames, low, high = len(result.area), result.change.min(), result.change.max()
    if json:
        facts = {"file": out, "frames": frames, "rate": result.rate}
        output.print_json(facts | {"rest_area_mm2": result.rest_area, "change": [low, high]})
    else:
        output.say(
            f"{out}: {frames:,} frames at {result.rate:g} Hz; {result.rest_area:,.0f} mm2 at rest, "
            f"changing by {low:+.1%} to {high:+.1%}."
        )


COMMANDS = {"cross-section": cross_section}
