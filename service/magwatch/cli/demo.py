"""``magwatch demo``."""

import asyncio
import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from tempfile import TemporaryDirectory

import click

from magwatch.cli._flight import Flight
from magwatch.config import Config
from magwatch.runtime.logs import logging_to_stderr
from magwatch.runtime.service import serve, stop_on_signals
from magwatch_adapters.errors import InputError
from magwatch_adapters.settings import BrokerSettings
from magwatch_adapters.transports.broker import connect

_ALARM_TOPICS = "magwatch/+/alarm"
_PORT_ATTEMPTS = 5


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
    help="Stop after this long. Default: fly until Ctrl-C.",
)
@click.option(
    "--speed-up",
    type=click.FloatRange(1, 200),
    default=20,
    show_default=True,
    help="Seconds of flight per second.",
)
def command(port: int | None, duration_s: float | None, speed_up: float) -> None:
    """Fly a simulated survey through the live service.

    It needs no hardware and no outside broker, and leaves no files behind. SIGUSR1 switches the
    simulated instruments off and on.
    """
    with logging_to_stderr(logging.WARNING):
        asyncio.run(_fly(port, duration_s, speed_up))


async def _fly(http_port: int | None, duration_s: float | None, speed_up: float) -> None:
    loop, stop, flight = asyncio.get_running_loop(), stop_on_signals(), Flight(speed_up)
    loop.add_signal_handler(signal.SIGUSR1, flight.toggle_power)

    def announce(url: str) -> None:
        click.echo(f"Console: {url}/\nMetrics: {url}/metrics")
        if duration_s:
            loop.call_later(duration_s, stop.set)
        else:
            click.echo("Press Ctrl-C to stop.")

    click.echo(f"A simulated flight past magnetic targets, at {speed_up:g} times real time.")
    async with AsyncExitStack() as stack:
        settings = {
            "http": {} if http_port is None else {"port": http_port},
            "storage": {
                "dir": stack.enter_context(TemporaryDirectory(prefix="magwatch-demo-")),
                "recordings_mb": 20,
                "clips_mb": 20,
            },
            "sensors": await stack.enter_async_context(flight.instruments()),
        }
        if broker := stack.enter_context(_embedded_broker()):
            click.echo(f"Broker:  mqtt://{broker.address}, alarms on {_ALARM_TOPICS}")
            settings["mqtt"] = {"port": broker.port}
            subscribed = asyncio.Event()
            subscriber = asyncio.create_task(_print_alarms(broker, subscribed), name="subscriber")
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


async def _print_alarms(broker: BrokerSettings, subscribed: asyncio.Event) -> None:
    async with connect(broker) as client:
        await client.subscribe(_ALARM_TOPICS, qos=1)
        subscribed.set()
        async for message in client.messages:
            click.echo(f"\nAlarm received on {message.topic}:\n{message.payload.decode()}")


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
            with _ctrl_c_held_back():
                broker.start()
        except (OSError, RuntimeError) as error:  # Someone may have taken the port meanwhile.
            failure = error
            continue
        try:
            yield BrokerSettings(port=port)
        finally:
            broker.stop()
        return
    raise InputError(f"the embedded broker does not start: {failure}")


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process started here inherits the mask, so the broker outlives the service's goodbye."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
