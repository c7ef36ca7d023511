"""The backups that the service makes by itself: what was learned, and from which scans.

They leave out lines that wait, unsent products and open passes. By the time a backup is needed
those have been published, and to bring them back would publish other values under the same ids.
"""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from state import maintenance, migrations, soundness
from state.passes import Step
from state.store import APPLICATION_ID, FILE_NAME, StateError

FOLDER = "backups"  # in the state's
KEPT = 3


def listed(folder: Path) -> list[Path]:
    """The newest first. They are numbered, since a clock may be set back."""
    found = [path for path in (folder / FOLDER).glob("*.sqlite") if path.stem.isdecimal()]
    return sorted(found, key=lambda path: int(path.stem), reverse=True)


def last_good(folder: Path) -> Path | None:
    for path in listed(folder):
        with suppress(maintenance.Damaged):
            soundness.require(path)
            return path
    return None


def make(folder: Path) -> Path:
    """Add one and drop the oldest, while holding the state. A damaged state raises Damaged."""
    source, older = folder / FILE_NAME, listed(folder)
    soundness.require(source)
    if shutil.disk_usage(folder).free < 2 * source.stat().st_size:
        raise StateError(f"{folder} has too little room; the state itself needs what is left")
    (folder / FOLDER).mkdir(exist_ok=True)
    for left in (folder / FOLDER).glob(".*.part*"):  # by a crash
        left.unlink()
    target = folder / FOLDER / f"{int(older[0].stem) + 1 if older else 1}.sqlite"
    with maintenance.new_file(target) as partly:
        try:
            _copy(source, partly)
            soundness.require(partly)
        except (sqlite3.Error, StateError) as error:  # which is not the state's own damage
            raise StateError(f"{target} could not be made: {error}") from error
    for path in older[KEPT - 1 :]:
        path.unlink()
    return target


def create(database: sqlite3.Connection) -> None:
    """Make an empty database a state that knows nothing."""
    for step in migrations.STEPS:
        step(database)
    database.execute(f"PRAGMA user_version = {len(migrations.STEPS)}")
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(target.resolve().as_uri(), uri=True)) as copy, copy:
        copy.execute("PRAGMA synchronous = OFF")  # it is synced once, when whole
        copy.execute("BEGIN")
        create(copy)
        copy.commit()
        copy.execute("ATTACH ? AS live", (f"{source.resolve().as_uri()}?mode=ro",))
        copy.execute("BEGIN")
        copy.execute("INSERT INTO main.records SELECT * FROM live.records")
        copy.execute("INSERT INTO main.seen SELECT * FROM live.seen")
        copy.execute(
            "INSERT INTO main.passes SELECT * FROM live.passes WHERE step = ? ORDER BY rowid",
            (Step.DONE,),
        )
