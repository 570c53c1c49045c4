"""What tests share: optional tools and data, and the command line."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def shared(relative):
    """A file of the third-party material that lies beside the checkout."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not distributed with edgegen")
    return path


def tool(name):
    """The path of an optional program."""
    path = shutil.which(name) or shutil.which(name, path=str(Path(sys.executable).parent))
    if path is None:
        pytest.skip(f"needs {name} on PATH")
    return path


def edgegen_cli(*arguments, cwd=None, status=0, **options):
    """Run the command as a user would, and check its exit status."""
    command = [sys.executable, "-m", "edgegen", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done
