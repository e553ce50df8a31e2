"""All of a sensor's sources as one stream of stamped, joined samples."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from magwatch_adapters.joining.companions import Companion, Member, Navigation, Reference, numbered
from magwatch_adapters.joining.live import LARGEST_BLOCK_ROWS, Delivery, LiveJoin, Partner
from magwatch_adapters.samples import Samples
from magwatch_adapters.settings import (
    BrokerSettings,
    FileSource,
    LiveSource,
    SensorSources,
    TcpSource,
)
from magwatch_adapters.source import Listener, Source, SourcePool

_NAVIGATION_WAIT_S = 0.03
_FIELD_WAIT_S = 2.0


@dataclass(frozen=True)
class LinkState:
    """How one source is doing."""

    role: str
    address: str
    connected: bool
    problem: str | None
    reconnects: int


class SensorFeed:
    """Used as ``async with feed: async for samples in feed: ...``.

    Live sources reconnect for ever; the iteration ends only with a recording. The feed is a
    bounded queue. A file or TCP source waits for room in it; the others cannot, and shed their
    oldest samples, which are counted.

    Raises `InputError` on creation for whatever can be known to be wrong by then.
    """

    def __init__(
        self,
        sources: SensorSources,
        *,
        rate_hz: float | None,
        broker: BrokerSettings | None,
        pool: SourcePool | None = None,
    ) -> None:
        self.arrival_s = 0.0
        """When the newest sample of the last block arrived, on the monotonic clock."""
        make = partial((pool or SourcePool()).source, rate_hz=rate_hz, broker=broker)
        self._sensor = make(sources.members[0])
        self._is_array = len(sources.members) > 1
        self._others = [
            (
                make(settings, navigation=isinstance(companion, Navigation)),
                Partner(role, companion, _wait_s(settings, companion)),
            )
            for role, settings, companion in _companions(sources)
        ]
        self._join = LiveJoin([partner for _, partner in self._others])
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._running = AsyncExitStack()
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def queued(self) -> int:
        return self._join.queued

    @property
    def sources(self) -> list[tuple[str, Source]]:
        """Each source with its role, the sensor's own first."""
        return [("sensor", self._sensor), *((each.role, source) for source, each in self._others)]

    @property
    def links(self) -> list[LinkState]:
        now_s = time.monotonic()
        clocks = [None, *(self._clock_problem(*other) for other in self._others)]
        return [
            LinkState(
                role,
                source.settings.address,
                source.health.connected,
                source.health.problem(now_s) or clock,
                max(source.health.connections - 1, 0),
            )
            for (role, source), clock in zip(self.sources, clocks, strict=True)
        ]

    @property
    def problem(self) -> str | None:
        """What is wrong with any of the sources, in words."""
        problems = (
            link.problem if link.role == "sensor" else f"{link.role}: {link.problem}"
            for link in self.links
            if link.problem
        )
        return "; ".join(problems) or None

    async def __aenter__(self) -> Self:
        listeners: list[Listener] = [partial(self._add_to, *other) for other in self._others]
        listeners.insert(0, self._add)
        self._tasks = [
            await self._running.enter_async_context(source.delivering_to(listener))
            for (_, source), listener in zip(self.sources, listeners, strict=True)
        ]
        for task in self._tasks:
            task.add_done_callback(lambda _: self._arrived.set())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._running.aclose()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Samples:
        if (samples := await self.next_block()) is None:
            raise StopAsyncIteration
        return samples

    async def next_block(self) -> Samples | None:
        """The next samples, or rejects alone; None after the last. Cancelling loses nothing."""
        await asyncio.sleep(0)
        while True:
            self._notice_endings()
            delivery = self._join.take(time.monotonic())
            self._taken.set()
            if delivery is not None:
                self.arrival_s = delivery.arrival_s
                return delivery.samples
            if self._tasks[0].done() and not self.queued:
                return None
            self._arrived.clear()
            due_s = self._join.due_s
            with suppress(TimeoutError):
                async with asyncio.timeout_at(due_s if math.isfinite(due_s) else None):
                    await self._arrived.wait()

    def _notice_endings(self) -> None:
        """Raises whatever has broken a source, and stops waiting for a file that has ended."""
        for task in self._tasks:
            if task.done():
                task.result()
        for task, (_, partner) in zip(self._tasks[1:], self._others, strict=True):
            if task.done():
                partner.companion.covered_s = math.inf

    async def _add(self, delivery: Delivery) -> None:
        if self._is_array:
            delivery = replace(delivery, samples=numbered(delivery.samples, 1))
        self._join.add(delivery)
        self._arrived.set()
        can_wait = isinstance(self._sensor.settings, FileSource | TcpSource)
        while can_wait and self._join.is_crowded:
            await self._next_take()

    async def _add_to(self, source: Source, partner: Partner, delivery: Delivery) -> None:
        self._join.add_to(partner, delivery)
        self._arrived.set()
        can_wait = isinstance(source.settings, FileSource)
        while can_wait and len(partner.companion) > LARGEST_BLOCK_ROWS:
            await self._next_take()

    async def _next_take(self) -> None:
        self._taken.clear()
        await self._taken.wait()

    def _clock_problem(self, source: Source, partner: Partner) -> str | None:
        error_s = self._join.clock_error_s(partner)
        if error_s is None or isinstance(partner.companion, Navigation):
            return None
        side = "ahead of" if error_s > 0 else "behind"
        return (
            f"{source.settings.address}: its times are {abs(error_s):.0f} s {side} the sensor's;"
            ' set clock = "host" on a source whose clock is wrong, or raise wait_s for a slow link'
        )


def _companions(sources: SensorSources) -> Iterator[tuple[str, LiveSource | FileSource, Companion]]:
    for number, member in enumerate(sources.members[1:], 2):
        yield f"sensor{number}", member, Member(number)
    for navigator in sources.navigators:
        yield "navigation", navigator, Navigation()
    if sources.reference:
        yield "reference", sources.reference, Reference()


def _wait_s(settings: LiveSource | FileSource, companion: Companion) -> float:
    if isinstance(settings, FileSource):
        return math.inf if settings.speed is None else _FIELD_WAIT_S
    if settings.wait_s is not None:
        return settings.wait_s
    return _NAVIGATION_WAIT_S if isinstance(companion, Navigation) else _FIELD_WAIT_S
