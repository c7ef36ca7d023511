"""`sounderd tables`: lists the shipped tables, or rebuilds them from their sources."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from rich.progress import Progress, TaskID

from daemon.errors import UsageError
from processors import tables
from processors.training.catalogue import builders
from processors.training.recipe import Sources


def chosen(names: Sequence[str]) -> list[str]:
    """The named tables in the order of building; all of them if none is named."""
    known = list(builders())
    if unknown := set(names) - set(known):
        raise UsageError(f"there is no table {min(unknown)}; there are {', '.join(known)}")
    return [name for name in known if name in names or not names]


def show(names: Sequence[str]) -> None:
    for name in chosen(names):
        table = tables.load(name)
        print(table.label)
        for source, detail in table.built_from.items():
            print(f"    {source}  {detail}")


def rebuild(names: Sequence[str], data: Path, out: Path | None, hitran: Path | None) -> None:
    """Write into `out`, or else over the installed tables."""
    folder = out or Path(str(tables.FOLDER))
    folder.mkdir(parents=True, exist_ok=True)
    with Progress() as progress:
        for name in chosen(names):
            sources = Sources(data, partial(_advance, progress, progress.add_task(name, total=1)))
            try:
                arrays = builders(hitran)[name](sources)
            except ModuleNotFoundError as error:
                raise UsageError(
                    f"building {name} needs {error.name}; install sounderd with its 'tables' extra"
                ) from None
            except ValueError as error:
                raise UsageError(f"cannot build {name}: {error}") from None
            tables.save(folder / f"{name}.npz", arrays, sources.used)
            sources.on_progress(1)


def _advance(progress: Progress, task: TaskID, share: float) -> None:
    progress.update(task, completed=share)
