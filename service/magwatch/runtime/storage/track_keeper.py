"""The track store, used from the event loop without waiting for the disk."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from itertools import islice

from magwatch.messages import Track
from magwatch.runtime.storage.database import is_damage
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.tracks import Detail, TrackStore
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker

_MOST_UNWRITTEN = 1000
_WRITE_EVERY_S = 0.5
_READ_TOGETHER = 10


class TrackKeeper:
    """What cannot be written now is written later. Past a bound the oldest is lost, and counted."""

    def __init__(self, store: TrackStore, most_bytes: float, faults: StorageFaults) -> None:
        self.lost = 0
        self._store, self._most_bytes, self._faults = store, most_bytes, faults
        self._disk = Worker("track")
        self._tracks: deque[Track] = deque()
        self._details: dict[tuple[Detail, str], str] = {}
        self._closing = asyncio.Event()

    def keep(self, track: Track) -> None:
        self._tracks.append(track)
        if len(self._tracks) > _MOST_UNWRITTEN:
            self._tracks.popleft()
            self.lost += 1

    def keep_detail(self, kind: Detail, name: str, text: str) -> None:
        self._details[kind, name] = text
        if len(self._details) > _MOST_UNWRITTEN:
            del self._details[next(iter(self._details))]
            self.lost += 1

    async def detail(self, kind: Detail, name: str) -> str | None:
        with suppress(sqlite3.Error, OSError, UnicodeError):
            unwritten = self._details.get((kind, name))
            return unwritten or await self._disk.run(self._store.detail, kind, name)
        return None

    async def stored(self, most_rows: int) -> AsyncIterator[list[Track]]:
        """The newest stretches of earlier runs, oldest first. To be read before `run` begins."""
        tracks = self._store.tracks(most_rows)
        try:
            while some := await self._disk.run(lambda: list(islice(tracks, _READ_TOGETHER))):
                yield some
        except (sqlite3.Error, OSError) as error:
            await self._cope_with(error)

    async def run(self) -> None:
        """Writes until :meth:`close`, and once more."""
        closed = False
        while not closed:
            closed = await within(_WRITE_EVERY_S, self._closing.wait())
            if self._tracks or self._details:
                await self._write()
        self._disk.close()

    def close(self) -> None:
        self._closing.set()

    async def _write(self) -> None:
        tracks, details = list(self._tracks), dict(self._details)
        try:
            await self._disk.run(self._store.write, tracks, details, self._most_bytes)
        except (sqlite3.Error, OSError) as error:
            await self._cope_with(error)
            return
        self._faults.worked("track")
        written = set(map(id, tracks))
        self._tracks = deque(each for each in self._tracks if id(each) not in written)
        self._details = {k: text for k, text in self._details.items() if details.get(k) is not text}

    async def _cope_with(self, error: Exception) -> None:
        if is_damage(error):
            try:
                self._faults.replaced("track", (await self._disk.run(self._store.set_aside)).name)
            except OSError as refusal:
                error = refusal
            else:
                return
        self._faults.failed("track", error)
