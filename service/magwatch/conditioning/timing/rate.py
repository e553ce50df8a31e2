"""The rate and the speed of a stream: found in its first rows, and checked from then on."""

from dataclasses import dataclass, replace

import numpy as np

from magwatch.conditioning.navigation.motion import Motion
from magwatch.conditioning.rows import Indices, Rows, join
from magwatch.conditioning.timing.pace import FASTEST, Pace
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats

_FEWEST_ROWS, _LOOSE_ROWS, _MOST_ROWS = 64, 256, 16_384
_FEWEST_BURSTS, _LONGEST_BURST_S = 4, 5.0
_FEWEST_RUNS = 12
_RATE_SLACK = 0.15
_AT_REST_MPS = 0.1
_TAXIING = 0.1
"""Below this share of the configured speed, the platform has yet to get under way."""


@dataclass(frozen=True)
class Cadence:
    """The time between samples, and the longest wait that is not yet a gap."""

    interval_s: float
    patience_s: float
    held: int = 1
    """For how many samples a logger that is faster than the sensor repeats each reading."""

    @classmethod
    def of(cls, time: Floats, *, can_wait: bool = False) -> "Cadence | None":
        """None if the stamps do not advance; with ``can_wait``, also if more would tell better."""
        steps = np.diff(time)
        steps = steps[steps >= 0]
        if np.count_nonzero(steps) < _FEWEST_BURSTS:
            return None
        if interval := _exact_interval(steps):
            # They may yet prove to be one batch, stamped as fast as it was read.
            brief = interval * len(steps) < _LONGEST_BURST_S
            return None if can_wait and brief else cls(interval, 1.6 * interval)
        if can_wait and len(time) < _LOOSE_ROWS:
            return None
        # Loose stamps wander about a line. Those after a long step lie to one side of it alike.
        long = np.sort(steps)[-_FEWEST_BURSTS]
        time = np.where(steps > 1.9 * long, long, steps).cumsum()
        interval, wander = _line(time, np.flatnonzero(steps > 0.6 * long))
        return cls(interval, interval + max(0.6 * interval, 1.5 * wander))


def _exact_interval(steps: Floats) -> float | None:
    """The time of which the steps are whole multiples, the longer ones being gaps.

    None for stamps that jitter, are coarse, or were given on arrival to batches of samples.
    """
    short, usual = np.quantile(steps, [0.25, 0.5], method="lower")
    pauses = steps[steps > 3 * usual]
    bursts = len(pauses) >= _FEWEST_BURSTS and np.median(pauses) * len(pauses) > usual * len(steps)
    if bursts or not short:
        return None
    interval = float(steps[steps < 1.5 * short].mean())
    ticks = steps / interval
    jitters = np.mean(np.abs(ticks - np.rint(ticks).clip(1)) > 0.25) > 0.1
    # Rounded stamps step unevenly, yet stay within a tick of a line. Lost samples do not.
    uneven = np.mean(np.abs(ticks - 1) > 0.5) > 0.08
    rounded = uneven and _line(ticks.cumsum(), np.arange(len(ticks)))[1] < 1.3
    return None if jitters or rounded else interval


def _line(time: Floats, marks: Indices) -> tuple[float, float]:
    """The slope of a line through the marked stamps, and the width of the band that holds all."""
    slope = float(np.polyfit(marks, time[marks], 1)[0])
    return slope, float(np.ptp(time - slope * np.arange(len(time))))


def _held(rows: Rows) -> int | None:
    """The usual length of the runs of equal readings, if all are long. None until that shows.

    A coarse converter has long runs too, but short ones among them.
    """
    values = rows["values"][:, 0]
    runs = np.diff(np.flatnonzero(np.abs(np.diff(values)) > 0))
    if len(runs) < _FEWEST_RUNS:
        return None if np.ptp(rows["time"]) < _FEWEST_RUNS * _LONGEST_BURST_S else 1
    usual = round(np.median(runs))
    return usual if usual > 2 and np.mean(np.abs(runs / usual - 1) < 0.35) > 0.85 else 1


class RateEstimator:
    """Looks each time the rows have doubled, so that the result does not depend on block sizes."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._blocks: list[Rows] = []
        self._count, self._next_look = 0, _FEWEST_ROWS
        self.waiting_for = "the first samples"

    def __call__(self, rows: Rows) -> tuple[Rows, tuple[Cadence, Pace] | None]:
        """The rows still to be dealt with: with a result, these include all that were held."""
        used = min(len(rows), self._next_look - self._count)
        self._blocks.append(rows[:used])
        self._count += used
        if self._count < self._next_look:
            return rows[used:], None
        held = join(*self._blocks)
        cadence = Cadence.of(held["time"], can_wait=len(held) < _MOST_ROWS)
        speeds = self._speeds(held[len(held) // 2 :])
        if cadence and speeds and (repeats := _held(held) or len(held) >= _MOST_ROWS):
            pace = Pace.of(self._settings, cadence.interval_s, speeds, int(repeats))
            return join(held, rows[used:]), (replace(cadence, held=int(repeats)), pace)
        if cadence and not speeds:
            self.waiting_for = "a speed: none is set, and navigation gives none"
        elif not np.ptp(held["time"]):
            self.waiting_for = "time stamps that advance"
        if len(held) < _MOST_ROWS:
            self._next_look *= 2
        else:
            held = held[len(held) // 32 :]
        self._blocks, self._count = [held], len(held)
        return rows[used:], None

    def _speeds(self, rows: Rows) -> tuple[float, float] | None:
        configured = self._settings.speed_span_mps
        speed = Motion(rows).speed_mps if self._settings.platform == "moving" else None
        if speed and speed > (_TAXIING * configured[0] if configured else _AT_REST_MPS):
            return speed, speed
        return configured


class RateMonitor:
    """Notices, window by window, a change of rate or a speed that has outgrown the bank."""

    def __init__(self, settings: DetectorSettings, cadence: Cadence, pace: Pace) -> None:
        self._interval_s = cadence.interval_s
        self._window = max(_FEWEST_ROWS, round(10 * cadence.patience_s / cadence.interval_s))
        self._fastest_mps = (
            FASTEST * pace.speeds_mps[1] if settings.platform == "moving" else np.inf
        )
        self._columns: Floats = np.empty((2, 0))
        self._last_off = -2
        """The last window with another rate, counted from the next. It takes two in a row."""

    def outdated_after(self, rows: Rows) -> int | None:
        """How many of these rows it takes to show that cadence or pace no longer holds."""
        before, window = len(self._columns.T), self._window
        columns = np.concatenate([self._columns, [rows["time"], rows["speed"]]], axis=1)
        count = columns.shape[1] // window
        self._columns = columns[:, count * window :]
        time, speed = columns[:, : count * window].reshape(2, count, window)
        fast = speed.min(axis=1) > self._fastest_mps
        for at in (fast | self._differs((time[:, -1] - time[:, 0]) / (window - 1))).nonzero()[0]:
            cadence = Cadence.of(time[at])
            off = cadence and self._differs(cadence.interval_s)
            if fast[at] or not cadence or (off and at == self._last_off + 1):
                return int(at + 1) * window - before
            self._last_off = at if off else self._last_off
        self._last_off -= count
        return None

    def _differs(self, interval_s: Floats | float) -> np.ndarray:
        return np.asarray(np.abs(interval_s / self._interval_s - 1) > _RATE_SLACK)
