"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Target = Annotated[Path, typer.Argument(help="A project folder or a .edgegen file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Board = Annotated[
    str | None,
    typer.Option(help="A name from `edgegen boards`, or a board folder. Default: the project's."),
]
