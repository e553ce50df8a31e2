"""One source, from its transport through its format to stamped samples."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.registry import TIMELESS_FORMATS, create_parser
from magwatch_adapters.health import Health
from magwatch_adapters.joining.live import Delivery
from magwatch_adapters.samples import Samples
from magwatch_adapters.senders import Senders
from magwatch_adapters.settings import (
    BrokerSettings,
    FileSource,
    LiveSource,
    MqttSource,
    SerialSource,
    TcpSource,
    UdpSource,
)
from magwatch_adapters.timing.live import Timekeeper
from magwatch_adapters.transports.broker import check_credentials
from magwatch_adapters.transports.file import play
from magwatch_adapters.transports.link import Backoff, Link, LinkError
from magwatch_adapters.transports.mqtt import open_mqtt
from magwatch_adapters.transports.streams import StreamLink, open_serial, open_tcp
from magwatch_adapters.transports.udp import open_udp

_log = logging.getLogger(__name__)

_GATHER_S = 0.04
_FAST_HZ, _FAST_GATHER_S = 500, 0.06
"""A block costs about the same whatever its size. Samples without times of their own are stamped
by their arrival, and must not wait this long."""
_COMMAND_GAP_S = 0.3
_RESTART_AFTER_S = 30.0

Listener = Callable[[Delivery], Awaitable[None]]


class Source(ABC):
    """Runs while anyone listens. A listener that takes its time holds the source back."""

    def __init__(self, settings: LiveSource | FileSource, rate_hz: float | None) -> None:
        self.settings = settings
        self.rate_hz = rate_hz
        self.health = Health(settings, rate_hz)
        self._listeners: list[Listener] = []
        self._task: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def delivering_to(self, listener: Listener) -> AsyncIterator[asyncio.Task[None]]:
        """Gives the source's task, which ends by itself only at the end of a file."""
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._run(), name=f"read {self.settings.address}")
        task = self._task
        self._listeners.append(listener)
        try:
            yield task
        finally:
            self._listeners.remove(listener)
            if not self._listeners:
                self._task = None
                # A cancellation that lands inside the MQTT client is sometimes swallowed.
                while task.cancel():
                    await asyncio.wait([task], timeout=1)

    async def _deliver(self, delivery: Delivery) -> None:
        if len(delivery.samples) or delivery.samples.rejected:
            for listener in tuple(self._listeners):
                await listener(delivery)

    @abstractmethod
    async def _run(self) -> None: ...


class _Playback(Source):
    settings: FileSource

    async def _run(self) -> None:
        self.health.note_connection(time.monotonic())
        try:
            async for samples in play(self.settings, self.rate_hz):
                self.health.note_records(samples, time.monotonic())
                await self._deliver(Delivery(samples, time.monotonic()))
        except InputError as error:
            self.health.note_loss(str(error))
        else:
            self.health.note_loss(None)


class _Reception(Source):
    settings: LiveSource

    def __init__(
        self,
        settings: LiveSource,
        rate_hz: float | None,
        open_link: Callable[[], AbstractAsyncContextManager[Link]],
        *,
        navigation: bool,
    ) -> None:
        super().__init__(settings, rate_hz)
        self._open_link = open_link
        self._parser = create_parser(settings, navigation=navigation)
        self._timekeeper = Timekeeper(
            rate_hz, trust_stamps=settings.clock == "instrument", navigation=navigation
        )
        names_senders = settings.format == "mavlink"
        self._senders = None if names_senders else Senders(settings, navigation=navigation)
        self._backoff = Backoff(first_s=0.05, longest_s=2.0)

    async def _run(self) -> None:
        reported = None
        while True:
            try:
                async with self._open_link() as link, self._commanding(link):
                    self.health.note_connection(time.monotonic())
                    if isinstance(self.settings, SerialSource):
                        self._parser.start_mid_line()
                    await self._listen(link)
            except LinkError as error:
                self.health.note_loss(str(error))
                if reported != (news := (str(error), self.health.records)):
                    _log.warning("%s", error)
                reported = news
            await self._pass_on(self._parser.interrupt(), time.monotonic())
            await self._release_held()
            await asyncio.sleep(self._backoff.next_delay_s())

    async def _listen(self, link: Link) -> None:
        while True:
            pieces, lost = await link.receive(until_s=self._timekeeper.due_s)
            if lost:
                self.health.note_rejects(lost)
                await self._deliver(Delivery(Samples(rejected=lost), link.arrival_s))
            if not pieces:
                await self._release_held()
                continue
            self._backoff.reset()
            arrival_s, previous_s = link.arrival_s, self.health.last_record_s
            self.health.note_bytes(pieces, arrival_s)
            if link.senders and self._senders:
                pieces = self._senders.select(link.senders, pieces, arrival_s)
                self.health.rivalry = self._senders.problem(arrival_s)
            if link.whole_records:
                samples = self._parser.feed_messages(pieces)
            else:
                samples = self._parser.feed(b"".join(pieces))
            await self._pass_on(samples, arrival_s)
            elapsed_s = arrival_s - previous_s
            if self._timekeeper.own_clock and len(samples) > _FAST_HZ * elapsed_s:
                await link.rest(_FAST_GATHER_S)
            elif len(samples) * _GATHER_S > 2 * elapsed_s:
                await link.rest(_GATHER_S)

    async def _pass_on(self, samples: Samples, arrival_s: float) -> None:
        self.health.parser_problem = self._parser.problem
        if (senders := self._parser.senders) != self.health.senders:
            _log.info("%s: %s", self.settings.address, senders)
            self.health.senders = senders
        self.health.note_records(samples, arrival_s)
        wall_s = time.time() - (time.monotonic() - arrival_s)
        stamped = self._timekeeper.stamp(Samples(samples.columns), arrival_s, wall_s)
        self.health.note_rejects(stamped.rejected)
        both = Samples(stamped.columns, {**samples.rejected, **stamped.rejected})
        await self._deliver(Delivery(both, arrival_s, self._timekeeper.own_clock))

    async def _release_held(self) -> None:
        now_s = time.monotonic()
        await self._deliver(Delivery(self._timekeeper.release(now_s), now_s, own_clock=False))

    @asynccontextmanager
    async def _commanding(self, link: Link) -> AsyncIterator[None]:
        commands = getattr(self.settings, "start_commands", ())
        if not (commands and isinstance(link, StreamLink)):
            yield
            return
        task = asyncio.create_task(self._keep_started(link, commands), name="start commands")
        try:
            yield
        finally:
            task.cancel()

    async def _keep_started(self, link: StreamLink, commands: tuple[str, ...]) -> None:
        """An instrument that loses power forgets its commands, and the port does not notice."""
        while True:
            for command in commands:
                link.send(command.encode("latin-1"))
                await asyncio.sleep(_COMMAND_GAP_S)
            records = None
            while records != self.health.records:
                records = self.health.records
                await asyncio.sleep(max(_RESTART_AFTER_S, self.health.patience_s))


class SourcePool:
    """Makes sources. Sensors that name the same serial or UDP port share one."""

    def __init__(self) -> None:
        self._shared: dict[tuple[str, float | None, bool], Source] = {}

    def source(
        self,
        settings: LiveSource | FileSource,
        *,
        rate_hz: float | None,
        broker: BrokerSettings | None,
        navigation: bool = False,
    ) -> Source:
        """Raises `InputError` for what can be known to be wrong without opening anything."""
        rate_hz = None if navigation else settings.rate_hz or rate_hz
        if isinstance(settings, FileSource):
            if not settings.path.exists():
                raise InputError(f"{settings.path}: there is no such file")
            return _Playback(settings, rate_hz)
        if settings.format in TIMELESS_FORMATS and not (rate_hz or navigation):
            raise InputError(f"format {settings.format} carries no time: set rate_hz")
        source = _Reception(settings, rate_hz, _opener(settings, broker), navigation=navigation)
        if not isinstance(settings, SerialSource | UdpSource):
            return source
        return self._shared.setdefault((settings.model_dump_json(), rate_hz, navigation), source)


def _opener(
    settings: LiveSource, default_broker: BrokerSettings | None
) -> Callable[[], AbstractAsyncContextManager[Link]]:
    match settings:
        case SerialSource():
            return lambda: open_serial(settings)
        case TcpSource():
            return lambda: open_tcp(settings)
        case UdpSource():
            return lambda: open_udp(settings)
        case MqttSource():
            broker = settings.broker or default_broker
            if broker is None:
                raise InputError(f"topic {settings.topic} needs an [mqtt] table or its own broker")
            check_credentials(broker)
            return lambda: open_mqtt(settings, broker)
