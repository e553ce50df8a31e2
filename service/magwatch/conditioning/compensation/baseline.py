"""The Earth's field for the invariants, which must lose it before they are formed.

A filter would bend the signal, and no basis can follow that through a square. So the baseline is
a robust line through the recent past, which a pass does not move.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.conditioning.rows import (
    BREAK,
    MISSING,
    Rows,
    block_means,
    count_before,
    flagged,
    join,
    run_lengths,
)
from magwatch_adapters.samples import Floats

BLOCKS = 24
_LEVELLING = 12
"""In blocks: enough that a pass just after a break leaves the median level alone."""


class Baseline:
    """Subtracts a line through the means of the last BLOCKS blocks of ``block`` rows.

    The first blocks wait until there are enough, and a break waits for some blocks to give
    the new level.
    """

    def __init__(self, block: int) -> None:
        self._block = block
        self._pending: Rows | None = None
        self._means: Floats | None = None
        self._partial: Floats = np.empty(0)
        self._offset: Floats | float = 0.0

    def __call__(self, rows: Rows) -> Rows:
        rows = join(self._pending, rows)
        whole = rows
        while len(rows):
            if self._means is None or flagged(rows[:1], BREAK)[0]:
                needed = self._needed(rows)
                if len(rows) < needed:
                    break
                rows["known"][:needed] = rows["known"][needed - 1]
                self._level(rows[:needed])
            stop = 1 + count_before(flagged(rows[1:], BREAK))
            rows["values"][:stop] = self._subtract(rows["values"][:stop] - self._offset)
            rows = rows[stop:]
        self._pending = rows
        return whole[: len(whole) - len(rows)]

    def _needed(self, rows: Rows) -> int:
        """The rows that give a level. After a break, a long gap ends the wait for them."""
        if self._means is None:
            return (BLOCKS + 1) * self._block
        missing = run_lengths(flagged(rows[: _LEVELLING * self._block], MISSING))
        gaps = np.flatnonzero(missing >= self._block)
        return int(gaps[0]) + 1 if len(gaps) else _LEVELLING * self._block

    def _level(self, rows: Rows) -> None:
        """Joins the level of the rows ahead to the line; at the start, invents their past."""
        ahead = rows["values"]
        if self._means is None:
            level, slope = _lines(block_means(ahead, self._block)[:-1])
            self._means = level + slope * np.arange(-2 * BLOCKS - 0.5, -BLOCKS)[:, None]
            self._partial = ahead[:0].copy()
        elif (measured := ~flagged(rows, MISSING)).any():
            level, slope = _lines(self._means[1:])
            place = (len(self._partial) + np.arange(len(rows)))[:, None] / self._block
            self._offset = np.median((ahead - level - slope * place)[measured], axis=0)

    def _subtract(self, values: Floats) -> Floats:
        assert self._means is not None
        block, row = np.divmod(len(self._partial) + np.arange(len(values)), self._block)
        pending = np.concatenate([self._partial, values])
        fresh = block_means(pending, self._block)
        means = np.concatenate([self._means, fresh])
        self._partial, self._means = pending[len(fresh) * self._block :], means[len(fresh) :]
        level, slope = _lines(means)
        knots, share = level + slope, row[:, None] / self._block
        rises = np.diff(knots, axis=0)
        return np.asarray(values - knots.take(block, 0) - share * rises.take(block, 0))


def _lines(means: Floats) -> tuple[Floats, Floats]:
    """For each run of BLOCKS means, a robust line's value at the run's end and its rise a block."""
    runs = sliding_window_view(means, BLOCKS, axis=0)
    half = BLOCKS // 2
    slope = np.median(runs[..., half:] - runs[..., :half], axis=-1) / half
    return np.median(runs - slope[..., None] * np.arange(0.5 - BLOCKS, 0), axis=-1), slope
