"""The one object that takes a sensor's samples and returns its alarms."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magwatch.conditioning.chain import Chain
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.conditioning.intake.stage import Intake
from magwatch.conditioning.rows import AFRESH, Rows, flagged
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.rate import RateEstimator, RateMonitor
from magwatch.detection.noise.state import NoiseState, load
from magwatch.detection.reporting.alarms import unit_of
from magwatch.detection.reporting.reporter import Reporter
from magwatch.detection.search import Search
from magwatch.messages import Alarm, State, Status, Trace, Track, from_unix, rounded
from magwatch.settings import DetectorSettings
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Samples

_BLOCK_ROWS = 8192


class Detector:
    """The streaming detector of one sensor. It is synchronous and does no I/O.

    Its alarms depend on the samples and their time stamps only: not on block sizes, nor on any
    clock. Bad values never raise; they are counted in the status.

    ``state`` is what ``save_state`` returned earlier, and shortens the warm-up if the noise is
    still the same. ``on_trace`` is called with what the detector sees, for displays, and
    ``on_track`` with the path that it has searched, for surveys.
    """

    def __init__(
        self,
        settings: DetectorSettings,
        *,
        compensation: Compensation | None = None,
        state: bytes | None = None,
        on_trace: Callable[[Trace], None] | None = None,
        on_track: Callable[[Track], None] | None = None,
    ) -> None:
        if compensation and settings.active_mode not in ("scalar", "gradient"):
            raise InputError(
                f"compensation is for modes scalar and gradient, not {settings.active_mode}"
            )
        self.settings = settings
        self._compensation = compensation
        self._stored = None if state is None else load(state)
        self._tally = Tally()
        self._reporter = Reporter(settings, self._tally, on_trace, on_track)
        self._intake = Intake(settings, self._tally, fluxgate=compensation is not None)
        self._rate = RateEstimator(settings)
        self._monitor: RateMonitor | None = None
        self._chain: Chain | None = None
        self._search: Search | None = None

    def feed(self, samples: Samples | Mapping[str, ArrayLike]) -> list[Alarm]:
        """Takes the next samples, and returns the alarms that they raise or make final."""
        if not isinstance(samples, Samples):
            samples = Samples.of(samples)
        self._tally.rejected.update(samples.rejected)
        for start in range(0, len(samples), _BLOCK_ROWS):
            for rows in self._intake.feed(samples[start : start + _BLOCK_ROWS]):
                self._take_all(rows)
        return self._reporter.collect()

    def flush(self) -> list[Alarm]:
        """Searches the last samples and makes open alarms final, since no more are coming.

        If more do come, they are taken to follow a gap.
        """
        for rows in self._intake.flush():
            self._take_all(rows)
        self._drain()
        return self._reporter.collect()

    def status(self) -> Status:
        """The state, the noise, the sensitivity and the counts. Never stale: that takes a clock."""
        search, tally, newest = self._search, self._tally, self._intake.newest_time
        figures: dict[str, Any] = {}
        trouble = None
        if search and search.line and not search.warm_up:
            figures, trouble = self._reporter.status(search, search.line)
        state, reason = self._state(trouble)
        return Status(
            sensor=self.settings.id,
            mode=self.settings.active_mode,
            state=state,
            reason=reason,
            time=None if newest is None else from_unix(newest),
            rate_hz=rounded(1 / search.pace.sample_interval_s) if search else None,
            position=self._intake.position,
            unit=unit_of(self.settings),
            samples=tally.accepted,
            rejected=dict(+tally.rejected),
            glitches=dict(tally.glitches),
            hours_watched=round(tally.seconds_watched / 3600, 6),
            windows=tally.windows,
            windows_over_threshold=tally.windows_over_threshold,
            alarms=tally.alarms,
            **figures,
        )

    def save_state(self) -> bytes | None:
        """What has been learnt about the noise; None while nothing has."""
        return self._search.state.dump() if self._search and not self._search.warm_up else None

    @property
    def longest_scale_s(self) -> float | None:
        """The farthest range over the speed; None while the speed is unknown."""
        speeds = self._search.pace.speeds_mps if self._search else None
        speeds = speeds or self.settings.speed_span_mps
        return self.settings.range_m[1] / speeds[0] if speeds else None

    def _take_all(self, block: Rows) -> None:
        starts = flagged(block, AFRESH).nonzero()[0]
        for run, (start, stop) in enumerate(pairwise([0, *starts, len(block)])):
            if run:
                self._restart()
            rest = block[start:stop]
            while len(rest):
                rest = self._take(rest)

    def _take(self, rows: Rows) -> Rows:
        """Deals with some of the rows, and returns the rest."""
        if self._monitor and self._chain and self._search:
            last = self._monitor.outdated_after(rows)
            for conditioned in self._chain(rows[:last]):
                self._search.feed(conditioned)
            if last:
                self._restart()
            return rows[last or len(rows) :]
        rows, found = self._rate(rows)
        if found and (channels := self._intake.channels):
            (cadence, pace), references = found, len(self._intake.references)
            state = NoiseState(channels, references, pace)
            if self._stored:
                state.adopt(self._stored)
            self._monitor = RateMonitor(self.settings, cadence, pace)
            self._chain = Chain(
                channels, references, cadence, pace, self._compensation, self._tally
            )
            self._search = Search(state, self._tally, self._reporter)
        return rows

    def _drain(self) -> None:
        if self._chain and self._search:
            for rows in self._chain.flush():
                self._search.feed(rows)
            self._search.flush()
            self._reporter.flush(self._search)

    def _restart(self) -> None:
        self._drain()
        self._tally.glitch("restart", self._search is not None)
        self._chain, self._search, self._rate = None, None, RateEstimator(self.settings)

    def _state(self, trouble: str | None) -> tuple[State, str]:
        if self._intake.fault:
            return "degraded", self._intake.fault
        if not self._search:
            return "warming", f"waiting for {self._rate.waiting_for}"
        if warm_up := self._search.warm_up:
            seconds = (warm_up.length - warm_up.measured) * self._search.pace.interval_s
            return "warming", f"learning the noise: about {np.ceil(seconds / 10) * 10:.0f} s more"
        return ("degraded", trouble) if trouble else ("watching", "all is well")
