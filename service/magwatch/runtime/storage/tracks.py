"""The thinned track of every sensor, and the details that displays ask for by id."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

import numpy as np

from magwatch.messages import Track
from magwatch.runtime.storage.database import DamagedFileError, Database

Detail = Literal["settings", "waveform", "profiles"]
"""Of a sensor, an alarm and a contact."""

_MOST_DETAILS: dict[Detail, int] = {"settings": 1000, "waveform": 2000, "profiles": 10_000}
_COLUMNS = ("time", "lat", "lon", "course", "speed_mps", "height_m", "field_nt")
_PUT_DETAIL = """
    INSERT OR REPLACE INTO details (kind, id, json, sequence)
    SELECT :kind, :id, :json, coalesce(max(sequence), 0) + 1 FROM details WHERE kind = :kind
"""
_TRIM_DETAILS = """
    DELETE FROM details WHERE kind = :kind AND sequence <= (
        SELECT sequence FROM details WHERE kind = :kind ORDER BY 1 DESC LIMIT 1 OFFSET :most
    )
"""
_NEWEST = "SELECT rows_so_far, bytes_so_far FROM stretches ORDER BY sequence DESC LIMIT 1"
_PUT_STRETCH = "INSERT INTO stretches (rows_so_far, bytes_so_far, data) VALUES (?, ?, ?)"


class TrackStore(Database):
    """A stretch is a line of JSON and then its columns as little-endian doubles, deflated."""

    NAME = "track"
    VERSION = 1
    TABLES = """
        CREATE TABLE stretches (
            sequence INTEGER PRIMARY KEY,
            rows_so_far INTEGER NOT NULL UNIQUE,
            bytes_so_far INTEGER NOT NULL UNIQUE,
            data BLOB NOT NULL
        );
        CREATE TABLE details (
            kind TEXT NOT NULL,
            id TEXT NOT NULL,
            json TEXT NOT NULL,
            sequence INTEGER NOT NULL,
            UNIQUE (kind, id),
            UNIQUE (kind, sequence)
        )
    """

    def write(
        self, tracks: Iterable[Track], details: Mapping[tuple[Detail, str], str], most_bytes: float
    ) -> None:
        """Then deletes the oldest stretches, down to ``most_bytes``."""
        with self._transaction() as database:
            rows, size = database.execute(_NEWEST).fetchone() or (0, 0)
            for track in tracks:
                data = _encode(track)
                rows, size = rows + len(track.time), size + len(data)
                database.execute(_PUT_STRETCH, (rows, size, data))
            database.execute("DELETE FROM stretches WHERE bytes_so_far <= ?", (size - most_bytes,))
            _put_details(database, details)

    def tracks(self, most_rows: float = np.inf) -> Iterator[Track]:
        """The newest, oldest first."""
        rows, _ = next(iter(self._select(_NEWEST)), (0, 0))
        query = "SELECT sequence FROM stretches WHERE rows_so_far > ? ORDER BY rows_so_far LIMIT 1"
        for (first,) in self._select(query, rows - most_rows):
            yield from (_decode(data) for (data,) in self._rows("stretches", "data", first - 1))

    def detail(self, kind: Detail, name: str) -> str | None:
        found = self._select("SELECT json FROM details WHERE kind = ? AND id = ?", kind, name)
        return str(found[0][0]) if found else None

    def details(self, kind: Detail) -> list[str]:
        query = "SELECT json FROM details WHERE kind = ? ORDER BY sequence"
        return [text for (text,) in self._select(query, kind)]


def _put_details(database: sqlite3.Connection, details: Mapping[tuple[Detail, str], str]) -> None:
    for (kind, name), text in details.items():
        database.execute(_PUT_DETAIL, {"kind": kind, "id": name, "json": text})
    for kind in {kind for kind, _ in details}:
        database.execute(_TRIM_DETAILS, {"kind": kind, "most": _MOST_DETAILS[kind]})


def _encode(track: Track) -> bytes:
    head = {
        "sensor": track.sensor,
        "noise_nt": float(track.noise_nt),
        "range_m": track.range_m.tolist(),
        "unwatched": track.unwatched.tolist(),
    }
    # Four digits of a sensitivity are plenty, and zeros deflate well.
    weakest = track.weakest_nt.astype(np.float32).T
    columns = np.vstack([*(getattr(track, name) for name in _COLUMNS), weakest]).astype("<f8")
    return zlib.compress(json.dumps(head).encode() + b"\n" + columns.tobytes())


def _decode(data: bytes) -> Track:
    try:
        line, _, body = zlib.decompress(data).partition(b"\n")
    except (zlib.error, TypeError):
        raise DamagedFileError("it holds a stretch that cannot be read") from None
    head = json.loads(line)
    columns = np.frombuffer(body, "<f8").reshape(-1, len(head["unwatched"]))
    return Track(
        sensor=head["sensor"],
        unwatched=np.array(head["unwatched"], str),
        noise_nt=head["noise_nt"],
        range_m=np.array(head["range_m"], float),
        weakest_nt=columns[len(_COLUMNS) :].T,
        **dict(zip(_COLUMNS, columns, strict=False)),
    )
