"""An SQLite file with a format number.

Each call opens the file afresh. That way one that is deleted or overwritten under a running service
is noticed, and nothing but the one file needs copying.
"""

import itertools
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Self


class DamagedFileError(sqlite3.DatabaseError):
    """The file holds nothing that this version can read."""


def is_damage(error: Exception) -> bool:
    """Whether the fault lies in the file's content, rather than in the disk or a lock."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLITE_ERROR is what a missing table or column gives.
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, DamagedFileError) or code in damage


class Database:
    """Every call blocks, and may raise sqlite3.Error or OSError."""

    NAME: ClassVar[str]
    VERSION: ClassVar[int]
    TABLES: ClassVar[str]

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def in_folder(cls, storage: Path) -> Self:
        return cls(storage / f"{cls.NAME}.sqlite3")

    def check(self) -> None:
        """Looks for damage in the parts of the file that reading does not touch."""
        if self.path.exists():
            with closing(sqlite3.connect(self.path)) as database:
                (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise DamagedFileError("its pages are inconsistent")

    def set_aside(self) -> Path:
        """Renames the file, without overwriting one that was set aside before."""
        names = (self.path.with_stem(f"{self.NAME}.damaged-{n}") for n in itertools.count(1))
        kept = self.path.rename(next(name for name in names if not name.exists()))
        with suppress(FileNotFoundError):
            Path(f"{self.path}-journal").rename(f"{kept}-journal")
        return kept

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Written durably and all at once."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(self.path)) as database:
            # A commit is the deletion of the rollback file: EXTRA makes that survive a power cut.
            database.execute("PRAGMA synchronous = EXTRA")
            if not self._has_tables(database):
                version = f"PRAGMA user_version = {self.VERSION}"
                database.executescript(f"BEGIN; {self.TABLES}; {version}; COMMIT;")
            with database:
                yield database

    def _select(self, query: str, *values: object) -> list[Any]:
        """Nothing if there is no file, which is then not made."""
        if not self.path.exists():
            return []
        with closing(sqlite3.connect(self.path)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            return database.execute(query, values).fetchall() if self._has_tables(database) else []

    def _rows(self, table: str, columns: str, after: int = 0) -> Iterator[list[Any]]:
        """In the order written. No lock is held while the caller works on one."""
        query = f"SELECT sequence, {columns} FROM {table} WHERE sequence > ? ORDER BY 1 LIMIT 100"
        while rows := self._select(query, after):
            for after, *values in rows:  # noqa: B007
                yield values

    def _has_tables(self, database: sqlite3.Connection) -> bool:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version not in (0, self.VERSION):
            raise DamagedFileError(
                f"it has format {version}, and this magwatch reads {self.VERSION}"
            )
        return bool(version)
