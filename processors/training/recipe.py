"""What a table builder is given, and what it returns."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import NDArray

_Step = TypeVar("_Step")


@dataclass
class Sources:
    """Hands a builder its inputs, and notes each one for the table's record."""

    data: Path
    on_progress: Callable[[float], None] = lambda _share: None
    used: dict[str, str] = field(default_factory=dict)

    def file(self, name: str) -> Path:
        """A file in the reference data folder."""
        path = self.data / name
        self.used[name] = "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()
        return path

    def package(self, name: str, detail: str = "") -> None:
        """Note a package whose data or physics the table holds."""
        self.used[name] = f"{version(name)} {detail}".strip()

    def steps(self, steps: Sequence[_Step]) -> Iterable[_Step]:
        """Go through the slow part of a build, reporting progress."""
        for done, step in enumerate(steps, 1):
            yield step
            self.on_progress(done / len(steps))


Builder = Callable[[Sources], dict[str, NDArray[Any]]]
