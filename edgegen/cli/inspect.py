"""`edgegen inspect`: what a recording or a model holds."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from edgegen.cli import output
from edgegen.cli.options import Json
from edgegen.cli.reading import with_reading_options


def _print_recording(facts: dict[str, Any]) -> None:
    rate = f"{facts['rate']:.8g} Hz, {facts['seconds']:,.2f} s" if facts["rate"] else "rate unknown"
    channels = f"{facts['channels']} channel{'s' * (facts['channels'] > 1)}"
    output.say(f"{facts['format']}: {channels}, {facts['samples']:,} samples, {rate}")
    groups = ", ".join(map(str, facts["groups"]))
    output.say(f"files: {facts['files']}; trials: {facts['trials']:,}; groups: {groups}\n")
    columns = (facts[key] for key in ("channel_names", "units", "first", "minimum", "maximum"))
    output.print_table(
        ["index", "channel", "unit", "first", "minimum", "maximum"],
        (
            [index, name, unit, *(f"{value:.8g}" for value in values)]
            for index, (name, unit, *values) in enumerate(zip(*columns, strict=True))
        ),
        left=3,
    )
    if facts["unread"]:
        output.say(f"\nNot read (--channels takes their names): {', '.join(facts['unread'])}")
    output.say()
    if facts["classes"]:
        counts = (f"{count:,}" for count in facts["class_samples"])
        output.print_table(["class", "samples"], zip(facts["classes"], counts, strict=True))
    else:
        output.say("No labels.")


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_brief, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _print_model(facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        if key != "stages" and value not in (None, [], ()):
            output.say(f"{key.replace('_', ' ')}: {_brief(value)}")
    output.say()
    rows = ([s["name"], s["summary"], f"{s['table_bytes']:,}"] for s in facts["stages"])
    output.print_table(["stage", "does", "table bytes"], rows, left=2)


@with_reading_options
def inspect(
    files: Annotated[
        list[Path], typer.Argument(help="A .edgegen file, or recordings: files, folders, patterns.")
    ],
    json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what a recording or a model holds."""
    if len(files) == 1 and files[0].suffix.lower() == ".edgegen":
        import edgegen

        (output.print_json if json else _print_model)(edgegen.load(files[0]).describe())
        return

    from edgegen.errors import EdgegenWarning
    from edgegen.recordings import ReadOptions
    from edgegen.recordings.summary import describe_recording

    with warnings.catch_warnings(record=True, action="always", category=EdgegenWarning) as caught:
        facts = describe_recording(files, ReadOptions().updated(reading))
    facts["notes"] = list(dict.fromkeys(str(warning.message) for warning in caught or ()))
    (output.print_json if json else _print_recording)(facts)
    sys.stdout.flush()
    for note in facts["notes"]:
        output.note(f"warning: {note}")


COMMANDS = {"inspect": inspect}
