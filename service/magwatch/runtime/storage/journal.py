"""The alarm journal: one SQLite file, with a row for each message in the order it arose.

Alarms are rare, so each call opens the file afresh. That way a journal that is deleted or
overwritten under a running service is noticed, and nothing but the one file needs copying.
"""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import ValidationError

from magwatch.messages import Alarm

MOST_MESSAGES = 50_000
_VERSION = 1
_COLUMNS = "id, state, sensor, message, written_s, delivered"
_CREATE = f"""
    BEGIN;
    CREATE TABLE messages (
        sequence INTEGER PRIMARY KEY,
        id TEXT NOT NULL,
        state TEXT NOT NULL,
        sensor TEXT NOT NULL,
        message TEXT NOT NULL,
        written_s REAL NOT NULL,
        delivered INTEGER NOT NULL,
        UNIQUE (id, state)
    );
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""
_WRITE = f"""
    INSERT INTO messages ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)
    ON CONFLICT (id, state) DO UPDATE SET delivered = excluded.delivered
"""
_TRIM = "DELETE FROM messages WHERE sequence <= (SELECT max(sequence) FROM messages) - ?"
_READ = f"SELECT sequence, {_COLUMNS} FROM messages WHERE sequence > ? ORDER BY sequence LIMIT 100"


class Entry(NamedTuple):
    """One alarm message."""

    id: str
    state: str
    sensor: str
    message: str
    """The JSON that is published."""
    written_s: float
    """The host's clock when the alarm arose."""
    delivered: bool

    @property
    def alarm(self) -> Alarm:
        return Alarm.model_validate_json(self.message)


class DamagedJournalError(sqlite3.DatabaseError):
    """The file is no journal that this version can read."""


def is_damage(error: Exception) -> bool:
    """Whether the fault lies in the file's content, rather than in the disk or a lock."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLITE_ERROR is what a missing table or column gives.
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, DamagedJournalError) or code in damage


class Journal:
    """Every call blocks, and may raise sqlite3.Error or OSError."""

    def __init__(self, path: Path, most_messages: int = MOST_MESSAGES) -> None:
        self.path = path
        self._most_messages = most_messages

    @classmethod
    def in_folder(cls, storage: Path) -> Self:
        return cls(storage / "journal.sqlite3")

    def write(self, entries: Iterable[Entry]) -> None:
        """Adds the new entries and updates the delivery of known ones, durably and all at once."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(self.path)) as database:
            # A commit is the deletion of the rollback file: EXTRA makes that survive a power cut.
            database.execute("PRAGMA synchronous = EXTRA")
            if not _has_table(database):
                database.executescript(_CREATE)
            with database:
                database.executemany(_WRITE, entries)
                database.execute(_TRIM, (self._most_messages,))

    def read(self) -> Iterator[Entry]:
        """Every entry, oldest first. No lock is held while the caller works on one."""
        if not self.path.exists():
            return
        with closing(sqlite3.connect(self.path)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            if not _has_table(database):
                return
            last = 0
            while rows := database.execute(_READ, (last,)).fetchall():
                last = rows[-1][0]
                yield from (_checked(Entry(*row[1:])) for row in rows)

    def check(self) -> None:
        """Looks for damage in the parts of the file that reading does not touch."""
        if self.path.exists():
            with closing(sqlite3.connect(self.path)) as database:
                (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise DamagedJournalError("its pages are inconsistent")

    def set_aside(self) -> Path:
        """Renames the file, without overwriting one that was set aside before."""
        names = (self.path.with_stem(f"journal.damaged-{n}") for n in itertools.count(1))
        kept = self.path.rename(next(name for name in names if not name.exists()))
        with suppress(FileNotFoundError):
            Path(f"{self.path}-journal").rename(f"{kept}-journal")
        return kept


def _has_table(database: sqlite3.Connection) -> bool:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version not in (0, _VERSION):
        raise DamagedJournalError(f"it has format {version}, and this magwatch reads {_VERSION}")
    return bool(version)


def _checked(entry: Entry) -> Entry:
    """SQLite has no checksums: a flipped byte inside a row shows only here."""
    try:
        alarm = entry.alarm
    except ValidationError:
        raise DamagedJournalError("it holds a message that is no alarm") from None
    if entry[:3] != (alarm.id, alarm.state, alarm.sensor) or not isinstance(entry.written_s, float):
        raise DamagedJournalError("it holds a row that disagrees with its message")
    return entry._replace(delivered=bool(entry.delivered))
