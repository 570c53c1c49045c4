"""The errors that reach users. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class EdgegenError(ValueError):
    """Bad input, or something missing from the machine."""

    exit_status = 2


class CheckFailed(EdgegenError):
    """The input was understood, but a check on it did not pass."""

    exit_status = 1


class EdgegenWarning(UserWarning):
    """Something that the user should know, although the work goes on."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a mistyped name: the nearest choice, or else all of them."""
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise EdgegenError(
            f"{purpose} needs the package {module.split('.')[0]!r}. Install edgegen with its "
            f'{extra!r} extra: pip install ".[{extra}]" in the edgegen folder.'
        ) from error
