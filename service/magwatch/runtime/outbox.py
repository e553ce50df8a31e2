"""Messages on their way out: into the journal first, then to the publisher, in order."""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Generic, Protocol, Self, TypeVar

from magwatch.runtime.storage.database import is_damage
from magwatch.runtime.storage.faults import Part, StorageFaults
from magwatch.runtime.storage.journal import MOST_MESSAGES
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker

log = logging.getLogger(__name__)

_DISK_PATIENCE_S = 1.0
_RETRY_S = 2.0
_MOST_REMEMBERED = 1000
_MOST_IN_DOUBT = 100
_DOUBT_S = 30.0


class Journalled(Protocol):
    """A message as its journal holds it."""

    @property
    def key(self) -> Hashable: ...
    @property
    def topic(self) -> str: ...
    @property
    def message(self) -> str: ...
    @property
    def delivered(self) -> bool: ...
    def _replace(self, *, delivered: bool) -> Self: ...


E = TypeVar("E", bound=Journalled)
M = TypeVar("M")
M_contra = TypeVar("M_contra", contravariant=True)


class Book(Protocol[M_contra, E]):
    """A journal of one kind of message."""

    part: Part

    def entry_of(self, message: M_contra, /) -> E: ...
    def write(self, entries: Iterable[E]) -> None: ...
    def read(self) -> Iterator[E]: ...
    def check(self) -> None: ...
    def set_aside(self) -> Path: ...


@dataclass(eq=False)
class Letter(Generic[E]):
    """A message that awaits delivery."""

    entry: E
    arrived_s: float | None = None
    """When the deciding sample came in, on the monotonic clock."""
    posted_s: float = field(default_factory=monotonic)
    resent: bool = False


class Outbox(Generic[M, E]):
    """Holds the undelivered messages in memory and mirrors them in the journal.

    Delivery never reads the disk, so a journal that is full, damaged or slow costs durability and
    nothing else. What could not be written is written as soon as it can be.
    """

    def __init__(
        self, journal: Book[M, E], faults: StorageFaults, most_waiting: int = MOST_MESSAGES
    ) -> None:
        self.dropped = 0
        self._journal = journal
        self._faults = faults
        self._most_waiting = most_waiting
        self._disk = Worker(journal.part)
        self._waiting: deque[Letter[E]] = deque()
        self._in_doubt: deque[tuple[float, Letter[E]]] = deque(maxlen=_MOST_IN_DOUBT)
        self._unwritten: dict[Hashable, E] = {}
        self._posted = asyncio.Event()
        self._left = asyncio.Event()
        self._changed = asyncio.Event()
        self._write_ended = asyncio.Event()
        self._written_up_to_s = monotonic()

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    @property
    def waited_s(self) -> float:
        """How long the oldest message has awaited delivery. It may be asked from any thread."""
        try:
            return monotonic() - self._waiting[0].posted_s
        except IndexError:
            return 0.0

    async def recover(self, most: int = _MOST_REMEMBERED) -> list[E]:
        """Queues what an earlier run left undelivered, and returns its latest entries."""
        latest: deque[E] = deque(maxlen=most)

        def read() -> None:
            for entry in self._journal.read():
                latest.append(entry)
                if not entry.delivered:
                    self._waiting.append(Letter(entry))
            self._journal.check()

        try:
            await self._disk.run(read)
        except (sqlite3.Error, OSError) as error:
            await self._cope_with(error, salvaged=latest)
        await self._write()
        self._posted.set()
        return list(latest)

    def post(self, message: M, arrived_s: float | None = None) -> None:
        entry = self._journal.entry_of(message)
        if len(self._waiting) >= self._most_waiting:
            self.dropped += 1
            log.error("the backlog is full: dropped %s", self._waiting.popleft().entry.key)
        self._waiting.append(Letter(entry, arrived_s))
        self._note(entry)
        self._posted.set()

    async def oldest(self) -> Letter[E]:
        """The next letter to deliver, once the journal has had its chance to take it."""
        while True:
            if not self._waiting:
                self._posted.clear()
                await self._posted.wait()
                continue
            letter = self._waiting[0]
            patience_s = letter.posted_s + _DISK_PATIENCE_S - monotonic()
            if letter.posted_s <= self._written_up_to_s or patience_s <= 0:
                return letter
            self._write_ended.clear()
            await within(patience_s, self._write_ended.wait())

    async def emptied(self) -> None:
        """Returns once nothing awaits delivery."""
        while self._waiting:
            self._left.clear()
            await self._left.wait()

    def mark_delivered(self, letter: Letter[E]) -> None:
        with suppress(ValueError):  # A full backlog may have dropped it meanwhile.
            self._waiting.remove(letter)
        if not letter.resent:
            self._in_doubt.append((monotonic(), letter))
        self._note(letter.entry._replace(delivered=True))
        self._left.set()

    def resend_latest(self) -> None:
        """Queues again what a lost broker acknowledged last: it may have died holding them."""
        while self._in_doubt:
            delivered_s, letter = self._in_doubt.pop()
            if monotonic() - delivered_s < _DOUBT_S:
                self._waiting.appendleft(Letter(letter.entry, None, letter.posted_s, resent=True))
                self._note(letter.entry)

    async def keep_journal(self) -> None:
        """Writes every change, until cancelled."""
        while True:
            await within(_RETRY_S, self._changed.wait())
            self._changed.clear()
            if self._unwritten:
                await self._write()

    async def close(self) -> None:
        if self._unwritten:
            await self._write()
        self._disk.close()

    def _note(self, entry: E) -> None:
        self._unwritten[entry.key] = entry
        if len(self._unwritten) > self._most_waiting:
            del self._unwritten[next(iter(self._unwritten))]
        self._changed.set()

    async def _write(self) -> None:
        began_s, batch = monotonic(), dict(self._unwritten)
        try:
            await self._disk.run(self._journal.write, batch.values())
        except (sqlite3.Error, OSError) as error:
            if await self._cope_with(error):
                return
        else:
            self._faults.worked(self._journal.part)
            for key, entry in batch.items():
                if self._unwritten.get(key) is entry:
                    del self._unwritten[key]
        self._written_up_to_s = began_s
        self._write_ended.set()

    async def _cope_with(self, error: Exception, salvaged: Iterable[E] = ()) -> bool:
        """Reports the fault. True if the journal was damaged and a new one can be begun."""
        if is_damage(error):
            try:
                kept = await self._disk.run(self._journal.set_aside)
            except OSError as refusal:
                error = refusal
            else:
                self._faults.replaced(self._journal.part, kept.name)
                known = [*salvaged, *(letter.entry for letter in self._waiting)]
                self._unwritten = {e.key: e for e in known} | self._unwritten
                self._changed.set()
                return True
        self._faults.failed(self._journal.part, error)
        return False
