"""The alarm journal: a row for each message, in the order it arose."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from time import time
from typing import NamedTuple

from pydantic import ValidationError

from magwatch.messages import Alarm
from magwatch.runtime.storage.database import DamagedFileError, Database, is_damage
from magwatch.runtime.storage.faults import Part

__all__ = ["MOST_MESSAGES", "Entry", "Journal", "is_damage"]

MOST_MESSAGES = 50_000
_COLUMNS = "id, state, sensor, message, written_s, delivered"
_WRITE = f"""
    INSERT INTO messages ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)
    ON CONFLICT (id, state) DO UPDATE SET delivered = excluded.delivered
"""
_TRIM = "DELETE FROM messages WHERE sequence <= (SELECT max(sequence) FROM messages) - ?"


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

    @property
    def key(self) -> tuple[str, str]:
        return self.id, self.state

    @property
    def topic(self) -> str:
        """Below the prefix."""
        return f"{self.sensor}/alarm"

    def as_delivered(self) -> "Entry":
        return self._replace(delivered=True)


class Journal(Database):
    NAME = "journal"
    VERSION = 1
    TABLES = """
        CREATE TABLE messages (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL,
            state TEXT NOT NULL,
            sensor TEXT NOT NULL,
            message TEXT NOT NULL,
            written_s REAL NOT NULL,
            delivered INTEGER NOT NULL,
            UNIQUE (id, state)
        )
    """
    part: Part = "journal"

    def __init__(self, path: Path, most_messages: int = MOST_MESSAGES) -> None:
        super().__init__(path)
        self._most_messages = most_messages

    def entry_of(self, alarm: Alarm) -> Entry:
        return Entry(alarm.id, alarm.state, alarm.sensor, alarm.model_dump_json(), time(), False)

    def write(self, entries: Iterable[Entry]) -> None:
        """Adds the new entries and updates the delivery of known ones."""
        with self._transaction() as database:
            database.executemany(_WRITE, entries)
            database.execute(_TRIM, (self._most_messages,))

    def read(self) -> Iterator[Entry]:
        """Every entry, oldest first."""
        return (_checked(Entry(*row)) for row in self._rows("messages", _COLUMNS))


def _checked(entry: Entry) -> Entry:
    """SQLite has no checksums: a flipped byte inside a row shows only here."""
    try:
        alarm = entry.alarm
    except ValidationError:
        raise DamagedFileError("it holds a message that is no alarm") from None
    if entry[:3] != (alarm.id, alarm.state, alarm.sensor) or not isinstance(entry.written_s, float):
        raise DamagedFileError("it holds a row that disagrees with its message")
    return entry._replace(delivered=bool(entry.delivered))
