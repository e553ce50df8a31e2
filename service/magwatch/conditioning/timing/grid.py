"""The time grid: one row for each tick of the sensor's clock.

Readings are never resampled, since interpolation would colour the noise. Each takes the next
place on the grid, and stamps serve to find the rate and the gaps.
"""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import BREAK, Indices, Rows, flagged, join, run_lengths, take
from magwatch.conditioning.tally import Tally
from magwatch_adapters.samples import Floats

STAMPS_FOR_RATE = 64
_MOST_INSERTED = 50_000


@dataclass(frozen=True)
class Cadence:
    """The time between samples, and the longest wait that is not yet a gap."""

    interval_s: float
    patience_s: float
    bursty: bool = False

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
        regular = steps[(steps > 0) & (steps < 1.9 * usual)]
        interval = float(regular.mean())
        return cls(
            interval, float(np.clip(interval + 4 * regular.std(), 1.6 * interval, 3 * usual))
        )

    @classmethod
    def _of_bursts(cls, steps: Floats, usual: float) -> "Cadence | None":
        """For stamps from a coarse clock, or given on arrival to samples that came in batches."""
        starts = np.flatnonzero(steps > 3 * usual)
        if len(starts) < 4:
            return None
        periods = np.diff(np.cumsum(steps)[starts])
        whole = periods < 1.9 * np.median(periods)
        interval = periods[whole].sum() / np.diff(starts)[whole].sum()
        return cls(float(interval), 1.9 * float(np.median(periods)), bursty=True)


class Grid:
    """Fills gaps with rows of NaN, at most ``longest_gap`` of them for each."""

    def __init__(self, cadence: Cadence, longest_gap: int, tally: Tally) -> None:
        self._cadence, self._longest_gap, self._tally = cadence, longest_gap, tally
        self._last: Rows | None = None
        self._off_beat = 0
        self.outdated = False
        """The sensor has changed its rate, and this grid takes no more."""

    def __call__(self, rows: Rows) -> tuple[Rows, int]:
        """The grid for the first so many of ``rows``, and how many. The rest need another call."""
        if self._last is None:
            self._last = join(rows[:1])
            self._last["time"] -= self._cadence.interval_s
        interval = self._cadence.interval_s
        steps = np.diff(rows["time"], prepend=self._last["time"])
        lost = np.where(steps > self._cadence.patience_s, np.rint(steps / interval) - 1, 0)
        lost = np.where(flagged(rows, BREAK), 0, lost.clip(max=self._longest_gap)).astype(int)
        odd = (np.abs(steps / interval - 1) > 0.15) & (not self._cadence.bursty)
        off_beat = run_lengths(odd, self._off_beat)
        enough = (off_beat >= STAMPS_FOR_RATE) | (lost.cumsum() > _MOST_INSERTED)
        used = int(enough.argmax()) + 1 if enough.any() else len(rows)
        self._off_beat = int(off_beat[used - 1])
        self.outdated = self._off_beat >= STAMPS_FOR_RATE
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
