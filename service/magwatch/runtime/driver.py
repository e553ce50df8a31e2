"""The blocking half of a sensor: its detector, and what each call to it yields."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

from magwatch.config import SensorConfig
from magwatch.detector import Detector
from magwatch.messages import Alarm, Status, Trace, Track
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Samples

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 0.5
_SAVE_EVERY_S = 300.0
_AT_ONCE, _LONGEST_WAIT_S = 2, 1.0


class Turns:
    """Lets few detectors run at once, though none waits long for others that are slow or stuck.

    Threads share the interpreter evenly, so many would starve the recorder and the event loop.
    """

    def __init__(self) -> None:
        self._free = threading.Semaphore(_AT_ONCE)

    @contextmanager
    def take(self) -> Iterator[None]:
        in_turn = self._free.acquire(timeout=_LONGEST_WAIT_S)
        try:
            yield
        finally:
            if in_turn:
                self._free.release()


@dataclass(frozen=True)
class Step:
    alarms: list[Alarm]
    longest_scale_s: float
    traces: list[Trace]
    status: Status | None
    """Left out while the last one is fresh: it costs as much as a small block."""
    noise_state: bytes | None
    """When it is time to save it."""
    tracks: list[Track]


class Driver:
    """Belongs to one thread at a time."""

    def __init__(self, config: SensorConfig, noise_state: bytes | None, turns: Turns) -> None:
        self._config, self._turns = config, turns
        self._compensation = config.load_compensation()
        self._noise_state = noise_state
        self._traces: list[Trace] = []
        self._tracks: list[Track] = []
        # Silence is judged from the status, so a short patience needs it more often.
        self._status_every_s = min(_STATUS_EVERY_S, (config.stale_after_s or math.inf) / 5)
        self._status_s = self._saved_s = -math.inf
        self._detector = self._new_detector()

    def status(self) -> Status:
        return self._detector.status()

    def feed(self, samples: Samples) -> Step:
        with self._turns.take():
            return self._step(self._detector.feed(samples), settle=False)

    def flush(self) -> Step:
        return self._step(self._detector.flush(), settle=True)

    def replace_detector(self) -> None:
        """After an exception, which may have left the old one in any state."""
        self._detector = self._new_detector()

    def _new_detector(self) -> Detector:
        # Each state is tried once, in case it is what makes the detector fail.
        state, self._noise_state = self._noise_state, None
        try:
            return Detector(
                self._config,
                compensation=self._compensation,
                state=state,
                on_trace=self._traces.append,
                on_track=self._tracks.append,
            )
        except InputError as error:
            if state is None:
                raise
            log.warning("learning the noise afresh: %s", error, extra={"sensor": self._config.id})
            return self._new_detector()

    def _step(self, alarms: list[Alarm], *, settle: bool) -> Step:
        now_s = monotonic()
        status = state = None
        if settle or now_s - self._status_s >= self._status_every_s:
            status, self._status_s = self._detector.status(), now_s
        if settle or (status and now_s - self._saved_s >= _SAVE_EVERY_S):
            state = self._detector.save_state()
        if state:
            self._noise_state, self._saved_s = state, now_s
        traces, tracks = self._traces.copy(), self._tracks.copy()
        self._traces.clear()
        self._tracks.clear()
        return Step(alarms, self._detector.longest_scale_s or 0.0, traces, status, state, tracks)
