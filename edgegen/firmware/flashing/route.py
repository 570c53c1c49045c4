"""What the ways of flashing have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

from edgegen.errors import EdgegenError

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    method: str | None = None
    port: str | None = None  # of the firmware, and by default of the bootloader too
    boot_port: str | None = None
    drive: Path | None = None
    probe: str | None = None
    mass_erase: bool = False


@dataclass
class Route:
    """A dry run prints `steps`, and reports the `obstacles` at which a real run stops."""

    method: str
    steps: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    action: Callable[[], None] = field(init=False)

    def need(self, find: Callable[[], T], stand_in: T) -> T:
        try:
            return find()
        except EdgegenError as error:
            self.obstacles.append(str(error))
            return stand_in

    def write(self) -> None:
        if self.obstacles:
            raise EdgegenError(" ".join(self.obstacles))
        self.action()


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share which is done."""
    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task("Writing", total=1)
        yield lambda share: progress.update(task, completed=share)


def setting(value: T | None, name: str) -> T:
    if value is None:
        raise EdgegenError(f"This way of flashing needs [flash] {name}. Add it to board.toml.")
    return value
