"""A subscription to an MQTT topic.

It asks for QoS 0. The session is clean, so QoS 1 would save nothing across an outage, and a broker
queues only so many unacknowledged messages before it drops the rest of a burst.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt

from magwatch_adapters.formats.parser import TOO_LONG
from magwatch_adapters.health import RETAINED
from magwatch_adapters.settings import BrokerSettings, MqttSource
from magwatch_adapters.transports.broker import connect, paho_of, until_disconnected
from magwatch_adapters.transports.link import Link, LinkError
from magwatch_adapters.transports.publications import PublicationSplitter

_READ_BYTES = 2**18
_READS_PER_WAKE = 16
_FIRST_FAILURE_CODE = 0x80


class _MqttLink(Link):
    """Reads the client's socket in its place, and passes on all but the publications.

    The client would spend three system calls, a task and several objects on each message: too
    slow for many sensors at 1 kHz, or to keep a broker from dropping a burst.
    """

    whole_records = True

    def __init__(self, client: aiomqtt.Client, *, martas: bool) -> None:
        super().__init__()
        self._paho = paho_of(client)
        self._splitter = PublicationSplitter(b"/meta" if martas else None)
        self._martas = martas
        self._receive_bytes = self._paho._sock_recv
        self._paho._sock_recv = self._receive_for_client  # type: ignore[method-assign]

    def _receive_for_client(self, bufsize: int) -> bytes:
        for_client = self._splitter.other_packets
        for _ in range(_READS_PER_WAKE):
            if for_client:
                break
            if not (data := self._receive_bytes(_READ_BYTES)):
                return b""
            payloads, topics, too_long, retained = self._splitter.feed(data)
            self._count_lost(RETAINED, retained)
            self._count_lost(TOO_LONG, too_long)
            if payloads:
                names = {topic: self._sender(topic) for topic in set(topics)}
                self._put(payloads, map(names.__getitem__, topics))
        if not for_client:
            raise BlockingIOError
        data = bytes(for_client[:bufsize])
        del for_client[:bufsize]
        if for_client:  # The client takes one packet at a time, and the socket may now be empty.
            asyncio.get_running_loop().call_soon(self._paho.loop_read)
        return data

    def _sender(self, topic: bytes) -> str:
        return (topic.rpartition(b"/")[0] if self._martas else topic).decode(errors="replace")

    def _set_reading(self, reading: bool) -> None:
        connection = self._paho.socket()
        if connection and reading:
            asyncio.get_running_loop().add_reader(connection.fileno(), self._paho.loop_read)
        elif connection:
            asyncio.get_running_loop().remove_reader(connection.fileno())


@asynccontextmanager
async def open_mqtt(settings: MqttSource, broker: BrokerSettings) -> AsyncIterator[Link]:
    # A broker may refuse an empty id, and drops the older of two clients that share one.
    async with connect(broker, identifier=f"magwatch-{secrets.token_hex(7)}") as client:
        link = _MqttLink(client, martas=settings.format == "martas")

        async def watch() -> None:
            try:
                await until_disconnected(client)
            except aiomqtt.MqttError:
                link.fail(f"lost the broker at {broker.address}")

        codes = await client.subscribe([(topic, 0) for topic in _topics(settings)])
        if any(getattr(code, "value", code) >= _FIRST_FAILURE_CODE for code in codes):
            raise LinkError(f"the broker at {broker.address} denies access to {settings.topic}")
        watching = asyncio.create_task(watch(), name=f"watch {broker.address}")
        try:
            yield link
        finally:
            watching.cancel()


def _topics(settings: MqttSource) -> list[str]:
    if settings.format != "martas":
        return [settings.topic]
    sensor = settings.topic.removesuffix("/#").removesuffix("/data").rstrip("/")
    return [f"{sensor}/meta", f"{sensor}/data"]
