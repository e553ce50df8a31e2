"""The two ways out for messages: an MQTT broker, or standard output."""

import asyncio
import logging
import sys
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import Any

import aiomqtt

from magwatch.config import MqttConfig
from magwatch.messages import Alarm, Status
from magwatch.runtime.logs import write_line
from magwatch.runtime.metrics import Latencies
from magwatch.runtime.outbox import Journalled, Outbox
from magwatch.runtime.storage.journal import Entry
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker
from magwatch_adapters.transports.broker import connect, until_disconnected
from magwatch_adapters.transports.link import Backoff, LinkError

log = logging.getLogger(__name__)

_DRAIN_S = 2.0
_RETRY_S = 5.0
_STEADY_S = 5.0
_STATUS_CHECK_S = 0.25
_NEW_REASON_EVERY_S = 1.0
_STATUS_EVERY_S = 5.0
_RETAIN_NEW_REASON_S = 30.0


class Publisher:
    """Empties each outbox one letter at a time, so that its order holds.

    ``notices`` has the contacts and acknowledgements, for which no alarm waits.
    """

    def __init__(
        self, alarms: Outbox[Alarm, Entry], notices: Outbox[Any, Any], latencies: Latencies
    ) -> None:
        self.problem: str | None = None
        """Why alarms cannot be delivered now."""
        self._alarms, self._notices = alarms, notices
        self._latencies = latencies
        self._closing = asyncio.Event()

    def close(self) -> None:
        """Makes ``run`` deliver what it can in a short while, and return."""
        self._closing.set()

    async def _deliver(
        self, outbox: Outbox[Any, Any], send: Callable[[Journalled], Awaitable[None]]
    ) -> None:
        while True:
            letter = await outbox.oldest()
            await send(letter.entry)
            outbox.mark_delivered(letter)
            if letter.arrived_s is not None:
                latency_s = monotonic() - letter.arrived_s
                self._latencies.of_alarms.labels(letter.entry.sensor).observe(latency_s)

    async def _until_closed_and_drained(self) -> None:
        await self._closing.wait()
        await within(_DRAIN_S, asyncio.gather(self._alarms.emptied(), self._notices.emptied()))


class StdoutPublisher(Publisher):
    """One alarm a line, and nothing else."""

    async def run(self) -> None:
        thread = Worker("standard output")

        async def send(entry: Journalled) -> None:
            while True:
                try:
                    await thread.run(write_line, sys.stdout, entry.message)
                except OSError as error:
                    self.problem = f"cannot write to standard output: {error.strerror}"
                    log.error("%s", self.problem)
                    await asyncio.sleep(_RETRY_S)
                else:
                    self.problem = None
                    return

        async def pass_over(entry: Journalled) -> None:
            await asyncio.sleep(0)

        async with asyncio.TaskGroup() as tasks:
            alarms = tasks.create_task(self._deliver(self._alarms, send), name="deliver alarms")
            notices = tasks.create_task(self._deliver(self._notices, pass_over), name="no contacts")
            await self._until_closed_and_drained()
            alarms.cancel()
            notices.cancel()
        thread.close()


class MqttPublisher(Publisher):
    """Alarms, contacts, each sensor's status, and whether the service is online."""

    def __init__(
        self,
        config: MqttConfig,
        client_id: str,
        statuses: Callable[[], list[Status]],
        alarms: Outbox[Alarm, Entry],
        notices: Outbox[Any, Any],
        latencies: Latencies,
    ) -> None:
        super().__init__(alarms, notices, latencies)
        self.problem = f"not yet connected to the broker at {config.address}"
        self.connections = 0
        self._config = config
        self._client_id = client_id
        self._retained: dict[str, tuple[Status, float]] = {}
        self._statuses = statuses
        self._online_topic = f"{config.prefix}/online"

    async def run(self) -> None:
        backoff = Backoff(first_s=0.25, longest_s=10.0)
        will = aiomqtt.Will(self._online_topic, "offline", qos=1, retain=True)
        while True:
            connected_s = None
            try:
                async with connect(self._config, will=will, identifier=self._client_id) as client:
                    connected_s = monotonic()
                    await self._serve(client)
            except LinkError as error:
                self.problem = str(error)
            else:
                return
            self._alarms.resend_latest()
            self._notices.resend_latest()
            if self._closing.is_set():
                return
            if connected_s is not None and monotonic() - connected_s > _STEADY_S:
                backoff.reset()
            delay_s = backoff.next_delay_s()
            log.warning("%s; trying again in %.1f s", self.problem, delay_s)
            await within(delay_s, self._closing.wait())

    async def _serve(self, client: aiomqtt.Client) -> None:
        async def send(entry: Journalled) -> None:
            await _publish(client, f"{self._config.prefix}/{entry.topic}", entry.message)
            # Mosquitto saves a message that is in flight only with the next retained one.
            self._retained.clear()

        async with asyncio.TaskGroup() as tasks:
            link = tasks.create_task(until_disconnected(client), name="watch the broker")
            await _publish(client, self._online_topic, "online", retain=True)
            self.problem = None
            self.connections += 1
            log.info("connected to the broker at %s", self._config.address)
            alarms = tasks.create_task(self._deliver(self._alarms, send), name="deliver alarms")
            notices = tasks.create_task(self._deliver(self._notices, send), name="deliver contacts")
            reports = tasks.create_task(self._report(client), name="publish status")
            await self._until_closed_and_drained()
            for task in (alarms, notices, reports):
                task.cancel()
            for status in self._statuses():
                await self._publish_status(client, status, retain=True)
            # A clean disconnection sends no will.
            await _publish(client, self._online_topic, "offline", retain=True)
            link.cancel()

    async def _report(self, client: aiomqtt.Client) -> None:
        sent: dict[str, tuple[Status, float]] = {}
        self._retained.clear()
        while True:
            for status in self._statuses():
                if status.sensor not in sent or _is_due(status, *sent[status.sensor]):
                    await self._publish_status(client, status, retain=self._is_news(status))
                    sent[status.sensor] = status, monotonic()
            await asyncio.sleep(_STATUS_CHECK_S)

    def _is_news(self, status: Status) -> bool:
        """Whether the retained status would now mislead a new subscriber."""
        if status.sensor not in self._retained:
            return True
        retained, retained_s = self._retained[status.sensor]
        age_s = monotonic() - retained_s
        reworded = status.reason != retained.reason and age_s >= _RETAIN_NEW_REASON_S
        return status.state != retained.state or reworded or age_s >= self._config.retain_status_s

    async def _publish_status(
        self, client: aiomqtt.Client, status: Status, *, retain: bool
    ) -> None:
        """A routine status is neither retained nor queued, so it changes nothing in the broker."""
        topic = f"{self._config.prefix}/{status.sensor}/status"
        if retain:
            self._retained[status.sensor] = status, monotonic()
        await _publish(client, topic, status.model_dump_json(), retain=retain, qos=int(retain))


def _is_due(status: Status, sent: Status, sent_s: float) -> bool:
    period_s = _STATUS_EVERY_S if status.reason == sent.reason else _NEW_REASON_EVERY_S
    return status.state != sent.state or monotonic() - sent_s >= period_s


async def _publish(
    client: aiomqtt.Client, topic: str, text: str, *, retain: bool = False, qos: int = 1
) -> None:
    task = asyncio.current_task()
    assert task is not None
    cancellations = task.cancelling()
    await client.publish(topic, text, qos=qos, retain=retain)
    # On Python 3.11, a cancellation that meets the acknowledgement is swallowed inside publish.
    if task.cancelling() > cancellations:
        raise asyncio.CancelledError
