"""Calling other people's readers on files that may be damaged."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from edgegen.errors import EdgegenError


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Whatever a library raises, or warns of, on a bad file becomes a one-line error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", category=UserWarning)
            warnings.filterwarnings("ignore", ".* indicates -1 data records")
            yield
    except (EdgegenError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # The libraries raise everything from IndexError to plain Exception.
        cause = str(error).split("\n")[0].split(". ")[0].rstrip(".")[:120] or type(error).__name__
        raise EdgegenError(
            f"It is truncated, damaged or not {kind} ({cause}). Copy or export it again."
        ) from error
