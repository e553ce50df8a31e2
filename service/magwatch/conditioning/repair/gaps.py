"""Stand-ins for missing readings, so that later stages see numbers only."""

import numpy as np

from magwatch.conditioning.rows import (
    BREAK,
    MENDED,
    MISSING,
    NO_REFERENCE,
    Rows,
    flagged,
    hold,
    join,
    latest,
    run_lengths,
    take,
)
from magwatch_adapters.samples import Floats


class Gaps:
    """Draws a line across holes of up to ``short`` rows, and holds the level through longer ones.

    After a longer one the sensor may read anything, so its level is joined to the old one and the
    row is marked as a break. Only the first ``bridge`` rows of a gap are passed on: enough for the
    longest window to slide past the last reading.
    """

    def __init__(self, channels: int, short: int, bridge: int) -> None:
        self._channels, self._short, self._bridge = channels, short, bridge
        self._pending: Rows | None = None
        self._last: Floats | None = None
        self._offset = np.zeros(channels)
        self._missing = self._unheard = 0

    def __call__(self, rows: Rows) -> Rows:
        rows, self._pending = join(self._pending, rows), None
        values = rows["values"]
        last = np.nan_to_num(values[0]) if self._last is None else self._last
        if self._missing or np.isnan(values).any() or flagged(rows, BREAK).any():
            return self._mend(rows, last)
        self._last, self._unheard = values[-1].copy(), 0
        values[:, : self._channels] -= self._offset
        return rows

    def _mend(self, rows: Rows, last: Floats) -> Rows:
        own = self._channels
        missing = np.isnan(rows["values"][:, :own]).any(axis=1)
        run = run_lengths(missing, self._missing)
        if 0 < run[-1] <= self._short:  # Its end will show what kind of hole this is.
            stop = len(rows) - run[-1]
            rows, self._pending, missing, run = rows[:stop], rows[stop:], missing[:stop], run[:stop]
            if not len(rows):
                return rows
        values = rows["values"]
        values[missing, :own] = np.nan
        unheard = run_lengths(np.isnan(values[:, own:]).any(axis=1), self._unheard)
        held = hold(values, last)
        before = np.concatenate([last[None], held[:-1]])
        resumed = ~missing & (np.append(self._missing, run[:-1]) > self._short)
        resumed |= flagged(rows, BREAK)
        self._last, self._missing, self._unheard = held[-1].copy(), int(run[-1]), int(unheard[-1])

        index = np.arange(len(rows))
        ends = len(rows) - 1 - latest(~missing[::-1])[::-1]
        length = ends - index + run - 1
        hole = np.flatnonzero(missing & (length <= self._short))
        held[hole] += (held[ends[hole]] - held[hole]) * (run[hole] / (length[hole] + 1))[:, None]
        jumps = np.where(resumed[:, None], (held - before)[:, :own], 0.0)
        offsets = np.concatenate([self._offset[None], jumps]).cumsum(axis=0)[1:]
        held[:, :own] -= offsets
        self._offset = offsets[-1]

        rows["values"] = held
        rows["flags"][missing & (length > self._short)] |= MISSING
        rows["flags"][hole] |= MENDED
        rows["flags"][resumed] |= BREAK
        rows["flags"][(unheard > self._short) & ~missing] |= NO_REFERENCE
        decided = np.minimum(ends, index - run + 1 + self._short)
        rows["known"] = rows["known"][np.where(missing & (run <= self._short), decided, index)]
        return take(rows, run <= self._bridge)
