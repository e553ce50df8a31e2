"""The time grid: one row for each tick of the sensor's clock.

Readings are never resampled, since interpolation would colour the noise. Each takes the next
place on the grid, and stamps serve to find the rate and the gaps.
"""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import (
    BREAK,
    Indices,
    Rows,
    count_before,
    flagged,
    join,
    run_lengths,
    take,
)
from magwatch.conditioning.tally import Tally
from magwatch.physics.frames import displace
from magwatch_adapters.samples import Floats

STAMPS_FOR_RATE = 64
_BURSTS_FOR_RATE = 4
_MOST_INSERTED = 50_000


@dataclass(frozen=True)
class Cadence:
    """The time between samples, and the longest wait that is not yet a gap."""

    interval_s: float
    patience_s: float
    burst_rows: int = 1
    """How many samples share a stamp, or nearly."""

    @classmethod
    def of(cls, time: Floats) -> "Cadence | None":
        """None if the stamps do not show a rate yet."""
        steps = np.diff(time)
        steps = steps[steps >= 0]
        if len(time) < STAMPS_FOR_RATE or not steps.any():
            return None
        usual = float(np.median(steps))
        pauses = steps[steps > 3 * usual]
        if usual == 0 or (len(pauses) > 3 and np.median(pauses) * len(pauses) > usual * len(steps)):
            return cls._of_bursts(steps, usual)
        # Rounded stamps step unevenly, yet stay within a tick of a line. Lost samples do not.
        slope = float(steps.mean())
        wander = np.ptp(np.cumsum(steps - slope))
        if wander < 1.1 * usual and np.mean(np.abs(steps / usual - 1) > 0.5) > 0.08:
            return cls(slope, slope + 1.1 * usual)
        regular = steps[(steps > 0) & (steps < 1.9 * usual)]
        interval = float(regular.mean())
        return cls(
            interval, float(np.clip(interval + 4 * regular.std(), 1.6 * interval, 3 * usual))
        )

    @classmethod
    def _of_bursts(cls, steps: Floats, usual: float) -> "Cadence | None":
        """For stamps from a coarse clock, or given on arrival to samples that came in batches."""
        starts = np.flatnonzero(steps > 3 * usual)
        if len(starts) < _BURSTS_FOR_RATE:
            return None
        periods = np.diff(np.cumsum(steps)[starts])
        whole = periods < 1.9 * np.median(periods)
        interval = periods[whole].sum() / np.diff(starts)[whole].sum()
        period = float(np.median(periods))
        return cls(float(interval), 1.9 * period, max(1, round(period / interval)))


class Grid:
    """Spreads equal stamps, and fills gaps with at most ``longest_gap`` rows of NaN each."""

    def __init__(self, cadence: Cadence, longest_gap: int, tally: Tally) -> None:
        self._cadence, self._longest_gap, self._tally = cadence, longest_gap, tally
        self._last: Rows | None = None
        self._stamp, self._ties = np.nan, 0
        self._span = 1 if cadence.burst_rows == 1 else _BURSTS_FOR_RATE * cadence.burst_rows
        self._times = np.full(self._span, np.nan)
        self._off_beat = np.zeros(2, np.intp)
        self.outdated = False
        """The sensor has changed its rate, and this grid takes no more."""

    def __call__(self, rows: Rows) -> tuple[Rows, int]:
        """The grid for the first so many of ``rows``, and how many. The rest need another call."""
        interval, patience, stamps = (
            self._cadence.interval_s,
            self._cadence.patience_s,
            rows["time"],
        )
        waits = np.diff(stamps, prepend=self._stamp)
        ties = run_lengths(waits == 0, self._ties)
        if ties.any():
            rows = join(rows)
            rows["time"] += (shift_s := np.minimum(ties * interval, patience))
            run = np.nan_to_num(rows["speed"] * shift_s * np.exp(1j * rows["course"]))
            rows["lat"], rows["lon"] = displace(rows["lat"], rows["lon"], run.real, run.imag)
            rows["known"] = np.maximum(rows["known"], rows["time"])
        times = np.append(self._times, rows["time"])
        lost = np.rint(np.diff(times[self._span - 1 :]) / interval) - 1
        lost = np.where((waits > patience) & ~flagged(rows, BREAK), lost, 0)
        lost = lost.clip(0, self._longest_gap).astype(int)
        pace = (times[self._span :] - times[: -self._span]) / (self._span * interval)
        off_beat = run_lengths(np.column_stack([pace < 0.85, pace > 1.15]), self._off_beat)
        changed = off_beat.max(axis=1) >= STAMPS_FOR_RATE + 2 * (self._span - 1)
        used = min(count_before(changed | (lost.cumsum() > _MOST_INSERTED)) + 1, len(rows))
        self._stamp, self._ties, self._off_beat = (
            stamps[used - 1],
            ties[used - 1],
            off_beat[used - 1],
        )
        self._times, self.outdated = times[used : used + self._span], bool(changed[used - 1])
        if self._last is None:
            self._last = rows[:1]
        rows, lost = rows[:used], lost[:used]
        gridded = self._insert(join(self._last, rows), lost) if lost.any() else rows
        self._last = join(rows[-1:])
        return gridded, used

    def _insert(self, rows: Rows, lost: Indices) -> Rows:
        """Follows each row with stand-ins for the ``lost`` ones before the next."""
        self._tally.glitch("gap", int(np.count_nonzero(lost)))
        counts = np.append(lost, 0) + 1
        source = np.repeat(np.arange(len(rows)), counts)
        place = np.arange(len(source)) - (counts.cumsum() - counts)[source]
        gridded, added = take(rows, source), place > 0
        gridded["time"] += place * self._cadence.interval_s
        gridded["known"][added] = rows["known"][source[added] + 1]
        gridded["values"][added] = gridded["vector"][added] = np.nan
        gridded["flags"][added] = 0
        return gridded[1:]
