"""The `edgegen` command. Modules here parse, call and print, and import the rest lazily."""

import io
import os
import pkgutil
import sys
import warnings
from importlib import import_module

import typer

from edgegen import __version__
from edgegen.cli import output
from edgegen.errors import EdgegenError


def _show_version(asked: bool) -> None:
    if asked:
        print(f"edgegen {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Turn fitted EMG and tremor models into fixed-point C and firmware."""


def build_app() -> typer.Typer:
    """Every module of this package that has a `COMMANDS` mapping adds its commands."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(__path__):
        commands = getattr(import_module(f"{__name__}.{module.name}"), "COMMANDS", {})
        for name, command in commands.items():
            app.command(name)(command)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Labels may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: output.note(f"warning: {message}")
    try:
        build_app()(prog_name="edgegen")
    except EdgegenError as error:
        output.fail(str(error), error.exit_status)
    except SystemExit as end:
        # Typer turns a closed pipe into status 1, which here means that a check failed.
        if not isinstance(end.__context__, BrokenPipeError):
            raise
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; keep the exit flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        output.fail(f"{where}{error.strerror or error}. Check the path and its permissions.", 2)
