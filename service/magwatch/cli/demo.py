"""``magwatch demo``."""

import asyncio
import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory

import click

from magwatch.cli._boat import Boat
from magwatch.config import Config
from magwatch.report.words import count, quantity
from magwatch.runtime.logs import logging_to_stderr
from magwatch.runtime.service import serve, stop_on_signals
from magwatch.survey.messages import Contact
from magwatch_adapters.errors import InputError
from magwatch_adapters.settings import BrokerSettings
from magwatch_adapters.transports.broker import connect

_ALARM_TOPICS, _CONTACT_TOPIC = "magwatch/+/alarm", "magwatch/contact"
_PORT_ATTEMPTS = 5
_BROKER_STOP_S = 0.3
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


@click.command("demo")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="Of the console and the metrics. Default: 9464, or a free one if that is busy.",
)
@click.option(
    "--duration",
    "duration_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0, min_open=True),
    help="Stop after this long. Default: sail until Ctrl-C.",
)
@click.option(
    "--speed-up",
    type=click.FloatRange(1, 200),
    default=20,
    show_default=True,
    help="Seconds of survey per second.",
)
def command(port: int | None, duration_s: float | None, speed_up: float) -> None:
    """Sail a simulated survey through the live service.

    It needs no hardware and no outside broker, and leaves no files behind. SIGUSR1 switches the
    simulated instrument off and on.
    """
    with logging_to_stderr(logging.WARNING):
        asyncio.run(_sail(port, duration_s, speed_up))


async def _sail(http_port: int | None, duration_s: float | None, speed_up: float) -> None:
    loop, stop, boat = asyncio.get_running_loop(), stop_on_signals(), Boat(speed_up)
    loop.add_signal_handler(signal.SIGUSR1, boat.toggle_power)

    def announce(url: str) -> None:
        click.echo(f"Console: {url}/\nMetrics: {url}/metrics")
        if duration_s:
            loop.call_later(duration_s, stop.set)
        else:
            click.echo("Press Ctrl-C to stop.")

    click.echo(f"A simulated boat surveys the seabed, at {speed_up:g} times real time.")
    async with AsyncExitStack() as stack:
        settings = {
            "http": {} if http_port is None else {"port": http_port},
            "storage": {
                "dir": stack.enter_context(TemporaryDirectory(prefix="magwatch-demo-")),
                "recordings_mb": 20,
                "clips_mb": 20,
            },
            "sensors": [await stack.enter_async_context(boat.instrument())],
        }
        if broker := stack.enter_context(_embedded_broker()):
            click.echo(f"Broker:  mqtt://{broker.address}, on {_ALARM_TOPICS} and {_CONTACT_TOPIC}")
            settings["mqtt"] = {"port": broker.port}
            subscribed = asyncio.Event()
            subscriber = asyncio.create_task(_print_messages(broker, subscribed), name="subscriber")
            subscriber.add_done_callback(lambda _: stop.set())
            subscriber.add_done_callback(lambda _: subscribed.set())
            stack.push_async_callback(_end, subscriber)
            await subscribed.wait()
        else:
            click.echo(
                "Left out: the MQTT broker and its subscriber, which need the broker extra"
                ' (pip install ".[broker]" in the source folder). The service prints its alarms.'
            )
        await serve(Config.model_validate(settings), stop, announce)


async def _print_messages(broker: BrokerSettings, subscribed: asyncio.Event) -> None:
    async with connect(broker) as client:
        await client.subscribe([(_ALARM_TOPICS, 1), (_CONTACT_TOPIC, 1)])
        subscribed.set()
        async for message in client.messages:
            if message.topic.matches(_CONTACT_TOPIC):
                click.echo(f"\n{_in_brief(Contact.model_validate_json(message.payload))}")
            else:
                click.echo(f"\nAlarm received on {message.topic}:\n{message.payload.decode()}")


def _in_brief(contact: Contact) -> str:
    if contact.merged_into:
        return f"Contact C{contact.number} proved to be another."
    return (
        f"Contact C{contact.number}, {count(len(contact.alarms), 'pass', 'passes')}:"
        f" {contact.position.lat:.6f}, {contact.position.lon:.6f}"
        f" within {quantity(contact.error_m, 'm')}"
    )


async def _end(task: asyncio.Task[None]) -> None:
    """Cancels a task, and passes on the error if it had failed before."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


@contextmanager
def _embedded_broker() -> Iterator[BrokerSettings | None]:
    try:
        from iotcore import Broker
    except ImportError:
        yield None
        return
    for _ in range(_PORT_ATTEMPTS):
        port = _free_port()
        broker = Broker(port=port, listen="127.0.0.1")
        try:
            with _stop_signals_held_back():
                broker.start()
        except (OSError, RuntimeError) as error:  # Someone may have taken the port meanwhile.
            failure = error
            continue
        try:
            yield BrokerSettings(port=port)
        finally:
            # It does not hear the SIGTERM, and is killed when this time is up.
            with suppress(TimeoutExpired):
                broker.stop(_BROKER_STOP_S)
        return
    raise InputError(f"the embedded broker does not start: {failure}")


@contextmanager
def _stop_signals_held_back() -> Iterator[None]:
    """A process started here inherits the mask, and so outlives a signal to the whole group."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
