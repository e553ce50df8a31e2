"""Time for a live source, from whichever clock it has."""

import math

import numpy as np

from magwatch_adapters.samples import Samples
from magwatch_adapters.timing.dates import Calendar, undo_week_rollover
from magwatch_adapters.timing.sample_clock import SampleClock
from magwatch_adapters.timing.steps import StepCounter, with_time

NO_TIME = "no_time"

_HOST_STEP_S = 1.0
_LONGEST_SLEWED_STEP_S = 60.0
_EPOCH_NOISE_S = 0.02
_EPOCH_SLEW = 0.002
_BUFFERED_S = 1.0


class Timekeeper:
    """Stamps samples with their own time if they have one, and else with the host's.

    Every call takes the host's monotonic and wall clocks. Counting runs on the first. The second
    only names the epoch, so a step in it moves the stamps and disturbs nothing else.

    ``navigation`` records come at no fixed rate: without a time they take that of their arrival.
    """

    def __init__(
        self, rate_hz: float | None, *, trust_stamps: bool = True, navigation: bool = False
    ) -> None:
        self.own_clock = False
        """Whether the stamps are the instrument's."""
        self._trust_stamps = trust_stamps
        self._navigation = navigation
        self._calendar = Calendar()
        self._counter = StepCounter(rate_hz)
        self._clock = SampleClock()
        self._epoch_s = math.inf
        self._arrival_s = -math.inf

    @property
    def due_s(self) -> float | None:
        """When, on the monotonic clock, to call `release` for samples that are held back."""
        return self._clock.due_s

    def stamp(self, samples: Samples, arrival_s: float, wall_s: float) -> Samples:
        if not len(samples):
            return samples
        silence_s, self._arrival_s = arrival_s - self._arrival_s, arrival_s
        self._follow_host(wall_s - arrival_s, float(min(silence_s, _BUFFERED_S)))

        samples = self._calendar.date(samples, wall_s)
        time = samples.column("time")
        stamped = bool(np.isfinite(time).any())
        # A record that has lost its stamp must not bring the host's time in among the others.
        lost_stamp = self.own_clock and "sequence" in samples.columns and not self._navigation
        self.own_clock = self._trust_stamps and (stamped or lost_stamp)
        if self.own_clock:
            return with_time(
                samples, undo_week_rollover(time, wall_s) if self._navigation else time
            )
        if stamped:
            samples = Samples({**samples.columns, "uptime": time}, samples.rejected)
        if self._navigation:
            uptime_s = samples.column("uptime")
            return with_time(samples, wall_s + np.fmin(uptime_s - uptime_s[-1], 0))

        steps_s = self._counter.steps_s(samples, longest_s=silence_s + _BUFFERED_S)
        if steps_s is None:
            return Samples(rejected={**samples.rejected, NO_TIME: len(samples)})
        return self._on_wall_clock(self._clock.stamp(samples, steps_s, arrival_s))

    def release(self, now_s: float) -> Samples:
        return self._on_wall_clock(self._clock.release(now_s))

    def _follow_host(self, epoch_s: float, elapsed_s: float) -> None:
        """A small step back is slewed, since stamps that repeat earlier ones would be refused."""
        step_s = epoch_s - self._epoch_s
        if not -_LONGEST_SLEWED_STEP_S < step_s < _HOST_STEP_S:
            self._epoch_s = epoch_s
        elif abs(step_s) > _EPOCH_NOISE_S:
            self._epoch_s += math.copysign(_EPOCH_SLEW * elapsed_s, step_s)

    def _on_wall_clock(self, samples: Samples) -> Samples:
        return with_time(samples, samples.columns["time"] + self._epoch_s) if samples else samples
