"""What the live transports have in common."""

import asyncio
import os
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import ClassVar

_BACKLOG_BYTES = 2**16


class LinkError(Exception):
    """A link could not be opened or was lost. The message is written for the operator."""


class Backoff:
    """Delays that double, with jitter so that clients do not all return at once."""

    def __init__(self, *, first_s: float, longest_s: float) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s

    def next_delay_s(self) -> float:
        delay_s, self._next_s = self._next_s, min(2 * self._next_s, self._longest_s)
        return delay_s * random.uniform(0.5, 1.0)

    def reset(self) -> None:
        self._next_s = self._first_s


class Link(ABC):
    """An open connection, and what it has received since it was last asked.

    It stops reading while too much is waiting, so it never has to drop anything itself.
    """

    whole_records: ClassVar[bool] = False
    """Whether each piece is a message of whole records, or just the next bytes of a stream."""
    most_waiting_bytes: ClassVar[int] = 4 * 2**20

    def __init__(self) -> None:
        self.arrival_s = 0.0
        """Of the newest piece, on the monotonic clock."""
        self.senders: list[str] = []
        """The host or topic of each piece last received, where a link can tell."""
        self._pieces: list[bytes] = []
        self._senders: list[str] = []
        self._waiting_bytes = 0
        self._rejected: dict[str, int] = {}
        self._backlog = False
        self._error: LinkError | None = None
        self._news = asyncio.Event()

    async def receive(self, until_s: float | None = None) -> tuple[list[bytes], dict[str, int]]:
        """The pieces received and the count of those lost; neither, if ``until_s`` comes first.

        Raises `LinkError` once all that came before the link's loss has been handed over.
        """
        self._set_reading(True)
        with suppress(TimeoutError):
            async with asyncio.timeout_at(until_s):
                await self._news.wait()
        if self._error is None:
            self._news.clear()
        elif not self._pieces:
            raise self._error
        pieces, rejected = self._pieces, self._rejected
        self._backlog = self._suggests_backlog(self._waiting_bytes)
        self._pieces, self._rejected, self._waiting_bytes = [], {}, 0
        self.senders, self._senders = self._senders, []
        return pieces, rejected

    async def rest(self, duration_s: float) -> None:
        """Lets the kernel gather a fast stream, which is cheaper than waking for each record."""
        if not self._backlog:
            self._set_reading(False)
            await asyncio.sleep(duration_s)

    def fail(self, reason: str) -> None:
        self._error = self._error or LinkError(reason)
        self._news.set()

    def _put(self, pieces: list[bytes], senders: Iterable[str] = ()) -> None:
        self._pieces += pieces
        self._senders += senders
        self._waiting_bytes += sum(map(len, pieces)) + len(pieces)
        self.arrival_s = time.monotonic()
        self._news.set()
        if self._waiting_bytes > self.most_waiting_bytes:
            self._set_reading(False)

    def _count_lost(self, reason: str, count: int) -> None:
        if count:
            self._rejected[reason] = self._rejected.get(reason, 0) + count
            self._news.set()

    def _suggests_backlog(self, read_bytes: int) -> bool:
        return read_bytes >= _BACKLOG_BYTES

    @abstractmethod
    def _set_reading(self, reading: bool) -> None:
        """Starts or stops taking bytes from the kernel. May be called twice with one value."""


def describe(error: OSError) -> str:
    """The system's words for an error, without its number or the address that asyncio adds."""
    if isinstance(error, TimeoutError):
        return "no answer"
    words = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return (words or str(error)).lower()
