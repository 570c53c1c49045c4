"""Run other people's flashing tools. Their licences ask that they be called, not imported."""

import os
import re
import select
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from edgegen.errors import CheckFailed, EdgegenError
from edgegen.link.client import open_port

BOOT_BAUD = 115_200
HOW_TO_GET = {
    "adafruit-nrfutil": "pip install adafruit-nrfutil",
    "stm32flash": "apt install stm32flash, or brew install stm32flash",
    "stm32loader": "pip install stm32loader",
}


def locate(name: str) -> str | None:
    """On PATH, or in this Python's environment even if that is not activated."""
    return shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))


def find_tool(name: str) -> str:
    if path := locate(name):
        return os.path.abspath(path)
    raise EdgegenError(f"{name} is missing. Install it with: {HOW_TO_GET[name]}.")


def run_showing(command: Sequence[str], folder: Path, remedy: str, sign: str = "") -> str:
    """Its progress is passed on to standard error. `sign` is what it prints only on success."""
    printed, shown = b"", 0
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        assert process.stdout
        while piece := os.read(process.stdout.fileno(), 4096):
            printed += piece
            # Of a tool's stack trace only the last line, which names the error, is of use.
            news = printed.partition(b"Traceback")[0][shown:]
            print(news.decode(errors="replace"), end="", file=sys.stderr, flush=True)
            shown += len(news)
    text = printed.decode(errors="replace")
    if process.returncode or sign not in text:
        causes = re.findall(r"^[\w.]+(?:Error|Exception): (.*?)\.?\s*$", text, re.MULTILINE)
        cause = f" ({causes[-1]})" if causes else ""
        raise CheckFailed(f"{Path(command[0]).name} failed{cause}. {remedy}")
    return text


def is_pseudo_terminal(port: str) -> bool:
    """Such a port carries bytes, and has no parity to set."""
    return "://" in port or os.path.realpath(port).startswith("/dev/pts/")


@contextmanager
def as_device(port: str, parity: str = "N") -> Iterator[str]:
    """The tools take only device names, so a pyserial URL gets a pseudo-terminal before it."""
    if "://" not in port:
        yield os.path.abspath(port) if os.path.exists(port) and os.name == "posix" else port
        return
    if sys.platform == "win32":
        raise EdgegenError(
            f"On Windows a bootloader needs a COM port, not {port}. Use --boot-port."
        )
    import tty

    with open_port(port, BOOT_BAUD) as far:
        far.parity, far.timeout = parity, 0
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        done = threading.Event()

        def relay() -> None:
            # When the far end goes, the tool times out and says so.
            with suppress(OSError):
                while not done.is_set():
                    if select.select([ours], [], [], 0.001)[0]:
                        far.write(os.read(ours, 4096))
                    os.write(ours, far.read(4096))

        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        try:
            yield os.ttyname(theirs)
        finally:
            done.set()
            thread.join(timeout=2)
            os.close(ours)
            os.close(theirs)
