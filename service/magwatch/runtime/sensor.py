"""One sensor's path from its sources to its alarms, supervised apart from the others."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from magwatch.config import SensorConfig
from magwatch.messages import Alarm, Status
from magwatch.runtime.condition import Condition, as_stale
from magwatch.runtime.console import Console
from magwatch.runtime.desk import Desk
from magwatch.runtime.driver import Driver, Step, Turns
from magwatch.runtime.metrics import Latencies, SensorReading
from magwatch.runtime.outbox import Outbox
from magwatch.runtime.passes import Passes
from magwatch.runtime.storage.clips import Clip
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.journal import Entry
from magwatch.runtime.storage.noise import NoiseStore
from magwatch.runtime.storage.recorder import Recorder
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker
from magwatch_adapters.samples import Samples
from magwatch_adapters.sensor_feed import SensorFeed
from magwatch_adapters.transports.link import Backoff

_IDLE_S = 0.25
_DRAIN_S = 2.0
_RECOVERED_S = 60.0
_CLIPS_RESUMED = 3


@dataclass(frozen=True)
class Outputs:
    """Where every sensor's results go."""

    outbox: Outbox[Alarm, Entry]
    desk: Desk
    recorder: Recorder
    noise: NoiseStore
    faults: StorageFaults
    console: Console
    latencies: Latencies


class SensorWatch:
    """Runs a detector on a thread of its own, and replaces it or its feed if either fails."""

    def __init__(
        self,
        config: SensorConfig,
        new_feed: Callable[[], SensorFeed],
        outputs: Outputs,
        turns: Turns,
    ) -> None:
        self.id = config.id
        self._config = config
        self._new_feed = new_feed
        self._out = outputs
        self._log = logging.LoggerAdapter(logging.getLogger(__name__), {"sensor": config.id})
        self._feed = new_feed()
        self._driver = Driver(config, outputs.noise.load(config.id), turns)
        self._thread = Worker(f"detector {config.id}")
        self._passes = Passes([], now_s=0.0)
        self._condition = Condition(
            self._driver.status(), rate_hz=config.rate_hz, stale_after_s=config.stale_after_s
        )
        self._closing = asyncio.Event()
        self._backoff = Backoff(first_s=0.2, longest_s=30.0)
        self._restarts = 0
        self._failure, self._failed_s = "", -math.inf
        self._ended_because = ""

    @property
    def is_stuck(self) -> bool:
        return self._condition.is_stuck(monotonic())

    @property
    def is_detecting(self) -> bool:
        return self._condition.busy_since_s is not None

    def status(self) -> Status:
        failure = self._failure if monotonic() - self._failed_s < _RECOVERED_S else None
        faults = self._out.faults.reasons
        problems = [*filter(None, [failure, self._feed.problem]), *faults]
        status = self._condition.report(monotonic(), problems)
        if self._ended_because:
            return as_stale(status, "; ".join([self._ended_because, *faults]))
        return status

    def reading(self) -> SensorReading:
        age_s = self._condition.sample_age_s(monotonic())
        return SensorReading(self.status(), age_s, self._feed.queued, self._restarts)

    def resume(self, passes: Passes) -> None:
        """Finishes what an earlier run left undone: open passes, and clips not yet cut."""
        self._passes = passes
        self._condition.start(monotonic())
        finals = [final for final in passes.finals if final.verdict != "rejected"]
        for final in finals[-_CLIPS_RESUMED:]:
            self._out.recorder.keep(Clip.around(final, self._config))
        self._note_interruption()

    async def run(self) -> None:
        """Watches until :meth:`close`, and then closes the passes that are open."""
        ended = failed = False
        while not (ended or self._closing.is_set()):
            try:
                if failed:
                    self._feed = self._new_feed()
                async with self._feed:
                    ended = await self._follow_feed()
            except Exception as error:
                failed = True
                await self._pause_after("source", error)
        await self._flush()
        self._ended_because = "the recording has ended"
        if ended and self._feed.problem:
            self._ended_because += f"; {self._feed.problem}"
        if ended:
            await self._closing.wait()
        self._ended_because = "the service has stopped"
        self._thread.close()

    def close(self) -> None:
        self._closing.set()

    async def _follow_feed(self) -> bool:
        """Feeds the detector. True if the feed has ended, False if the service is closing."""
        flushed_at = 0
        while not self._closing.is_set():
            samples = await self._next_block()
            if samples is None:
                return True
            await self._detect(samples)
            # A short outage is only a gap, and the pass it falls in may yet be finished properly.
            if self._condition.stays_stale(monotonic()) and flushed_at != self._condition.samples:
                flushed_at = self._condition.samples
                await self._flush()
        deadline_s = monotonic() + _DRAIN_S
        while self._feed.queued and monotonic() < deadline_s:
            await self._detect(await self._next_block() or Samples())
        return False

    async def _next_block(self) -> Samples | None:
        """Empty after a short silence, so that the status is brought up to date."""
        try:
            async with asyncio.timeout(_IDLE_S):
                return await self._feed.next_block()
        except TimeoutError:
            return Samples()

    async def _detect(self, samples: Samples) -> None:
        arrived_s = self._feed.arrival_s if len(samples) else None
        self._out.recorder.record(self.id, samples)
        await self._call_detector(lambda: self._driver.feed(samples), arrived_s)
        self._condition.lag_s = 0.0 if arrived_s is None else monotonic() - arrived_s
        if arrived_s is not None:
            self._out.latencies.of_verdicts.labels(self.id).observe(self._condition.lag_s)

    async def _flush(self) -> None:
        await self._call_detector(self._driver.flush, None)
        self._note_interruption()

    async def _call_detector(self, call: Callable[[], Step], arrived_s: float | None) -> None:
        self._condition.busy_since_s = monotonic()
        try:
            step = await self._thread.run(call)
        except Exception as error:
            self._condition.busy_since_s = None
            self._note_interruption()
            await self._pause_after("detector", error)
            await self._thread.run(self._driver.replace_detector)
            return
        self._condition.busy_since_s = None
        for alarm in step.alarms:
            self._announce(self._passes.identify(alarm, step.longest_scale_s), arrived_s)
        if step.status:
            self._condition.update(step.status, monotonic())
        if step.noise_state:
            self._out.noise.save(self.id, step.noise_state)
        for trace in step.traces:
            self._out.console.show_trace(self.id, trace)
        for track in step.tracks:
            self._out.desk.take_track(track)

    def _note_interruption(self) -> None:
        for final in self._passes.interrupt():
            self._announce(final, None)
        self._out.recorder.release_clips(self.id)
        self._out.desk.flush(self.id)

    def _announce(self, alarm: Alarm, arrived_s: float | None) -> None:
        self._out.outbox.post(alarm, arrived_s)
        self._out.console.show_alarm(alarm)
        self._out.desk.take_alarm(alarm)
        if alarm.state == "final" and alarm.verdict != "rejected":
            self._out.recorder.keep(Clip.around(alarm, self._config))
        self._log.info("alarm %s %s", alarm.id, alarm.state)

    async def _pause_after(self, part: str, error: Exception) -> None:
        if monotonic() - self._failed_s > _RECOVERED_S:
            self._backoff.reset()
        self._restarts += 1
        self._failure = f"the {part} failed and was restarted ({type(error).__name__}: {error})"
        self._failed_s = monotonic()
        self._log.error("%s", self._failure, exc_info=error)
        await within(self._backoff.next_delay_s(), self._closing.wait())
