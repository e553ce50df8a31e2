"""The service: builds the parts, starts them, and stops them in the order that loses nothing."""

import asyncio
import hashlib
import logging
import signal
import socket
from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from time import time
from typing import Any, get_args

from magwatch.config import Config, SensorConfig
from magwatch.messages import State, Status
from magwatch.runtime import http, systemd
from magwatch.runtime.console import Console
from magwatch.runtime.console.access import Access, read_token
from magwatch.runtime.desk import Desk
from magwatch.runtime.driver import Turns
from magwatch.runtime.heap import trim_heap
from magwatch.runtime.metrics import Latencies, ServiceReading, SurveyReading, build_registry
from magwatch.runtime.outbox import Outbox
from magwatch.runtime.passes import Passes
from magwatch.runtime.publishers import MqttPublisher, StdoutPublisher
from magwatch.runtime.sensor import Outputs, SensorWatch
from magwatch.runtime.storage.archive import Archive
from magwatch.runtime.storage.faults import Part, StorageFaults
from magwatch.runtime.storage.files import sole_use_of
from magwatch.runtime.storage.journal import Journal
from magwatch.runtime.storage.noise import NoiseStore
from magwatch.runtime.storage.recorder import Recorder
from magwatch.runtime.waiting import within
from magwatch.survey.messages import Shape
from magwatch_adapters.errors import InputError
from magwatch_adapters.sensor_feed import SensorFeed
from magwatch_adapters.source import SourcePool
from magwatch_adapters.transports.broker import check_credentials

log = logging.getLogger(__name__)

_SHOW_EVERY_S = 0.25
_ALARMS_SHOWN_AT_START = 200
# Together within the ten seconds that Docker allows between SIGTERM and SIGKILL.
_STOP_SENSORS_S, _STOP_DESK_S, _STOP_OUTPUTS_S, _STOP_JOURNAL_S = 4.0, 1.0, 3.5, 1.0
_IN_FLIGHT_S = 0.25
_OVERDUE_S = 3.0


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM, SIGINT and a closed terminal set."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(
    config: Config, stop: asyncio.Event, on_ready: Callable[[str], object] = lambda url: None
) -> None:
    """Runs until ``stop`` is set. Raises InputError, naming the key, if it cannot start."""
    with sole_use_of(config.storage.dir):
        await _Service(config).run(stop, on_ready)


class _Service:
    def __init__(self, config: Config) -> None:
        self._config = config
        storage, faults = config.storage, StorageFaults()
        archive = Archive(storage.dir, 1e6 * storage.recordings_mb, 1e6 * storage.clips_mb)
        desk, web = Desk(config, faults, self._is_urgent), config.http
        console = Console(
            {sensor.id: sensor.label or sensor.id for sensor in config.sensors},
            desk=desk,
            access=Access(web.host, web.names, read_token(web.token_env, web.token_file)),
            troubles=self._troubles,
            target_moments_am2={sensor.id: sensor.target_moment_am2 for sensor in config.sensors},
        )
        self._out = Outputs(
            outbox=Outbox(Journal.in_folder(storage.dir), faults),
            desk=desk,
            recorder=Recorder(archive, faults, self._is_urgent),
            noise=NoiseStore(storage.dir, faults),
            faults=faults,
            console=console,
            latencies=Latencies(sensor.id for sensor in config.sensors),
        )
        self._sources, self._turns = SourcePool(), Turns()
        self._publisher = self._build_publisher()
        self._watches = [self._build_watch(*each) for each in enumerate(config.sensors)]

    async def run(self, stop: asyncio.Event, on_ready: Callable[[str], object]) -> None:
        registry = build_registry(self._read, self._out.latencies)
        app = http.build_app(
            self._out.console, registry, health=self._health, readiness=self._readiness
        )
        await self._resume()
        async with http.serving(app, self._config.http) as url:
            log.info("console at %s/, metrics at %s/metrics", url, url)
            systemd.notify("READY=1")
            on_ready(url)
            await self._run_parts(stop)

    def _build_publisher(self) -> MqttPublisher | StdoutPublisher:
        mqtt, out = self._config.mqtt, self._out
        if mqtt is None:
            return StdoutPublisher(out.outbox, out.desk.outbox, out.latencies)
        try:
            check_credentials(mqtt)
        except InputError as error:
            raise InputError(f"mqtt.{error}") from None
        # With the same id as the last run, the broker sends that run's will before our "online".
        identity = f"{socket.gethostname()} {self._config.storage.dir} {mqtt.prefix}"
        client_id = f"magwatch-{hashlib.sha256(identity.encode(errors='replace')).hexdigest():.12}"
        return MqttPublisher(
            mqtt, client_id, self._statuses, out.outbox, out.desk.outbox, out.latencies
        )

    def _build_watch(self, index: int, sensor: SensorConfig) -> SensorWatch:
        new_feed = partial(
            SensorFeed, sensor, rate_hz=sensor.rate_hz, broker=self._config.mqtt, pool=self._sources
        )
        try:
            return SensorWatch(sensor, new_feed, self._out, self._turns)
        except InputError as error:
            raise InputError(f"sensors[{index}]: {error}") from None

    async def _resume(self) -> None:
        entries = await self._out.outbox.recover()
        watches = {watch.id: watch for watch in self._watches}
        for entry in entries[-_ALARMS_SHOWN_AT_START:]:
            if entry.sensor in watches:
                self._out.console.show_alarm(entry.alarm)
        for entry in entries:
            self._out.desk.take_alarm(entry.alarm)
        for sensor_id in watches.keys() | {entry.sensor for entry in entries}:
            passes = Passes((entry for entry in entries if entry.sensor == sensor_id), time())
            if sensor_id in watches:
                watches[sensor_id].resume(passes)
            else:  # The sensor has left the config, but subscribers still await its finals.
                for final in passes.interrupt():
                    self._out.outbox.post(final)

    async def _run_parts(self, stop: asyncio.Event) -> None:
        out = self._out
        sensors = _start(watch.run() for watch in self._watches)
        outputs = _start([self._publisher.run(), out.recorder.run(), out.noise.run()])
        watchdog = systemd.feed_watchdog(lambda: not self._health())
        journals = out.outbox.keep_journal(), out.desk.outbox.keep_journal()
        chores = _start([self._show_until(stop), *journals, watchdog, trim_heap()])
        desk = _start([out.desk.run(out.console)])
        tasks = [*sensors, *desk, *outputs, *chores]
        try:
            # Only the task that waits for the stop is meant to end: any other has met a bug.
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            systemd.notify("STOPPING=1")
            log.info("stopping")
            for watch in self._watches:
                watch.close()
            await asyncio.wait(sensors, timeout=_STOP_SENSORS_S)
            out.desk.close()
            await asyncio.wait(desk, timeout=_STOP_DESK_S)
            for part in (self._publisher, out.recorder, out.noise):
                part.close()
            await asyncio.wait(outputs, timeout=_STOP_OUTPUTS_S)
            for task in tasks:
                task.cancel()
            await within(
                _STOP_JOURNAL_S, asyncio.gather(out.outbox.close(), out.desk.outbox.close())
            )
        if out.outbox.backlog:
            log.warning("%d alarm messages await delivery", out.outbox.backlog)
        for task in tasks:
            if task.done() and not task.cancelled():
                task.result()

    async def _show_until(self, stop: asyncio.Event) -> None:
        """Keeps the console up to date, and logs each change of state."""
        states: dict[str, State] = {}
        while not stop.is_set():
            for status in self._statuses():
                self._out.console.show_status(status)
                if states.get(status.sensor) != status.state:
                    states[status.sensor] = status.state
                    say = log.warning if status.state in ("degraded", "stale") else log.info
                    say("%s: %s", status.state, status.reason, extra={"sensor": status.sensor})
            await within(_SHOW_EVERY_S, stop.wait())

    def _statuses(self) -> list[Status]:
        return [watch.status() for watch in self._watches]

    def _is_urgent(self) -> bool:
        """Whether an alarm is on its way out, or a detector may be about to raise one."""
        in_flight = 0 < self._out.outbox.waited_s < _IN_FLIGHT_S
        return in_flight or any(watch.is_detecting for watch in self._watches)

    def _troubles(self) -> list[str]:
        """What is wrong with the service as a whole."""
        out, boxes = self._out, (self._out.outbox, self._out.desk.outbox)
        overdue = sum(box.backlog for box in boxes if box.waited_s > _OVERDUE_S)
        dropped = sum(box.dropped for box in boxes)
        troubles = [
            self._publisher.problem,
            overdue and f"{overdue} message{'s await' if overdue > 1 else ' awaits'} delivery",
            dropped and f"a full backlog has lost {dropped} of its messages",
            *out.faults.reasons,
            out.desk.trouble,
        ]
        return [trouble for trouble in troubles if isinstance(trouble, str)]

    def _health(self) -> list[str]:
        """Only what a restart could mend."""
        return [f"{watch.id}: the detector is stuck" for watch in self._watches if watch.is_stuck]

    def _readiness(self) -> list[str]:
        """Why a target passing now might not be reported."""
        # A sensor has a statistic only while it is tested: not when warming, stale or faulty.
        blind = [status for status in self._statuses() if status.statistic is None]
        problems = [f"{status.sensor} is {status.state}: {status.reason}" for status in blind]
        return [*problems, *filter(None, [self._publisher.problem])]

    def _read(self) -> ServiceReading:
        out, archive = self._out, self._out.recorder.archive
        mqtt = self._publisher if isinstance(self._publisher, MqttPublisher) else None
        return ServiceReading(
            sensors=[watch.reading() for watch in self._watches],
            survey=self._read_survey(),
            broker_connected=mqtt.problem is None if mqtt else None,
            broker_connections=mqtt.connections if mqtt else 0,
            backlog=out.outbox.backlog,
            alarms_dropped=out.outbox.dropped,
            storage_ok={part: out.faults.is_sound(part) for part in get_args(Part)},
            recorded_bytes={
                "recordings": archive.recordings.used_bytes,
                "clips": archive.clips.used_bytes,
            },
            unrecorded_samples=out.recorder.unrecorded,
        )

    def _read_survey(self) -> SurveyReading:
        desk, surveyor = self._out.desk, self._out.desk.surveyor
        return SurveyReading(
            contacts={shape: surveyor.register.shapes[shape] for shape in get_args(Shape)},
            revisions=desk.revisions,
            backlog=desk.outbox.backlog,
            waiting=desk.waiting,
            lost={
                "undelivered": desk.outbox.dropped,
                "unfitted": desk.skipped + desk.failures,
                "unstored": desk.keeper.lost,
                "old_rows": surveyor.atlas.forgotten_rows,
                "old_contacts": surveyor.register.forgotten,
            },
        )


def _start(parts: Iterable[Coroutine[Any, Any, object]]) -> list[asyncio.Task[object]]:
    return [asyncio.create_task(part, name=getattr(part, "__qualname__", None)) for part in parts]
