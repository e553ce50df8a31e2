"""Spikes and steps that stand out from one sample to the next.

A suspect is tried on the few samples around it, against the shortest dipoles that sampling can
show. What is left in doubt here goes on to the detector, which has a noise model to judge it by.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from magwatch.conditioning.rows import (
    BREAK,
    MENDED,
    MISSING,
    Indices,
    Mask,
    Rows,
    count_before,
    flagged,
    join,
)
from magwatch.conditioning.tally import Tally
from magwatch_adapters.samples import Floats

BEFORE, AFTER = 7, 6
_PLACES = np.arange(-BEFORE, AFTER + 1)
_TREND = np.vander(_PLACES / BEFORE, 3)
_BLOCK, _BLOCKS = 32, 4
_OUTSTANDING = 5.0
_ABRUPT = 2.0
_NONE = 1e-9
"""A second difference that is only the error of floating point."""


class Glitches:
    """Replaces spikes, marked as mended, and levels steps, marked as breaks.

    Rows wait only from a suspect on, until AFTER more have come.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._onsets: _Onsets | None = None
        self._rows: Rows | None = None
        self._suspects = np.zeros(BEFORE, int) - 1
        self._offset: Floats | float = 0.0

    def __call__(self, rows: Rows) -> Rows:
        if self._onsets is None or self._rows is None:
            self._onsets, self._rows = _Onsets(rows["values"][0]), join(*[rows[:1]] * BEFORE)
        suspects = np.concatenate([self._suspects, self._onsets(rows)])
        read, rows = rows["values"], join(self._rows, rows)
        rows["values"][len(self._rows) :] -= self._offset
        for at in BEFORE + np.flatnonzero(suspects[BEFORE:-AFTER] >= 0):
            if suspects[at] >= 0:
                suspects[at : at + self._mend(rows[at - BEFORE :], suspects[at], read)] = -1
                rows["known"][at : at + AFTER] = rows["known"][at + AFTER]
        stop = BEFORE + count_before(suspects[BEFORE:] >= 0)
        self._rows, self._suspects = join(rows[stop - BEFORE :]), suspects[stop - BEFORE :]
        return rows[BEFORE:stop]

    def _mend(self, rows: Rows, channel: int, read: Floats) -> int:
        """Tries the suspect at row BEFORE, and returns how many rows that has settled.

        ``read`` holds the last values as they came, so that each is rounded once, in any block.
        """
        near, later = np.split(rows["values"], [len(_PLACES)])
        data = near - near[0]
        fault = _likeliest_fault(data[:, channel])
        if fault is None:
            return 1
        sizes = np.linalg.lstsq(np.hstack([fault.shapes, _TREND]), data)[0][: -_TREND.shape[1]]
        near -= fault.shapes @ sizes
        rows["flags"][BEFORE : BEFORE + fault.width] |= MISSING if fault.lasting else MENDED
        if fault.lasting:
            self._offset = self._offset + sizes[-1]
            later[:] = read[len(read) - len(later) :] - self._offset
            rows["flags"][BEFORE + fault.width] |= BREAK
        self._tally.glitch("step" if fault.lasting else "spike")
        return fault.width + 2


class _Onsets:
    """Finds samples whose second difference dwarfs both the noise's and those just before."""

    def __init__(self, first: Floats) -> None:
        self._values = np.tile(first, (6, 1))
        self._unblocked = np.empty((0, len(first)))
        self._levels = np.full((_BLOCKS, len(first)), np.inf)
        self._resolution = np.full((1, len(first)), np.inf)

    def __call__(self, rows: Rows) -> Indices:
        """For each row the channel that stands out most, or −1."""
        values = np.concatenate([self._values, rows["values"]])
        self._values = values[-6:]
        steps = values[1:] - values[:-1]
        rough = np.abs(steps[1:] - steps[:-1])
        measured = ~flagged(rows, MISSING | MENDED)
        excess = rough[4:] / self._usual(rough[4:], measured)
        suspects = np.full(len(rows), -1)
        at = np.flatnonzero(excess > _OUTSTANDING) // excess.shape[1]
        if len(at := at[measured[at]]):
            lately = rough[at[:, None] + np.arange(4)].max(axis=1)
            excess = np.where(rough[at + 4] > _ABRUPT * lately, excess[at], 0.0)
            suspects[at] = np.where(excess.max(axis=1) > _OUTSTANDING, excess.argmax(axis=1), -1)
        return suspects

    def _usual(self, rough: Floats, measured: Mask) -> Floats:
        """The RMS of the quietest but one of the last few blocks before each row.

        A mean, since medians stick to the steps of a coarse converter. One that rests has its
        rounding error all the same, or each of its steps on a flank would be levelled.
        """
        block = (len(self._unblocked) + measured.cumsum() - measured) // _BLOCK
        pending = np.concatenate([self._unblocked, rough.compress(measured, axis=0)])
        whole = len(pending) // _BLOCK * _BLOCK
        blocks = pending[:whole].reshape(-1, _BLOCK, rough.shape[1])
        least = np.vstack([self._resolution, blocks.min(1, initial=np.inf, where=blocks > _NONE)])
        least = np.minimum.accumulate(least)
        squares = np.maximum(np.vecdot(blocks.mT, blocks.mT) / _BLOCK, least[1:] ** 2 / 2)
        levels, self._resolution = np.concatenate([self._levels, np.sqrt(squares)]), least[-1:]
        self._unblocked, self._levels = pending[whole:], levels[-_BLOCKS:]
        lately = levels[np.arange(len(blocks) + 1)[:, None] + np.arange(_BLOCKS)]
        usual: Floats = np.sort(lately, axis=1)[:, 1].take(block, axis=0)
        return usual


@dataclass(frozen=True)
class _Fault:
    """``width`` wrong samples from the suspect on, then the old level or, if lasting, a new one."""

    width: int
    lasting: bool
    shapes: Floats


def _likeliest_fault(data: Floats) -> _Fault | None:
    """The fault that explains nearly all that a trend cannot, unless a dipole does better."""
    faults, trend_residual, fault_residuals, dipole_residuals = _rivals()
    trend_left = np.sum((trend_residual @ data) ** 2)
    left = ((fault_residuals @ data) ** 2).sum(axis=1)
    dipole_left = ((dipole_residuals @ data) ** 2).sum(axis=1).min()
    # Where a resting converter lets several faults fit exactly, the simplest must still win.
    variance = max(min(left.min(), dipole_left) / 7, _NONE**2)
    costs = left + 10 * variance * np.array([fault.shapes.shape[1] for fault in faults])
    best = int(costs.argmin())
    if left[best] > 0.25 * trend_left or costs[best] >= dipole_left + 20 * variance:
        return None
    return faults[best]


@cache
def _rivals() -> tuple[list[_Fault], Floats, Floats, Floats]:
    """The faults, and matrices that leave what the trend, each fault and each dipole do not."""

    def free(width: int) -> Floats:
        return np.eye(len(_PLACES))[:, BEFORE : BEFORE + width]

    faults = [_Fault(width, False, free(width)) for width in (1, 2, 3)]
    faults += [
        _Fault(width, False, free(width).sum(axis=1, keepdims=True)) for width in (2, 3, 4, 5)
    ]
    faults += [_Fault(w, True, np.column_stack([free(w), w <= _PLACES])) for w in (0, 1)]
    dipoles = []
    for scale, centre in [
        *product(1.2 * 1.12 ** np.arange(7), np.arange(-2, 6, 0.25)),
        *product((2.8, 3.5, 4.5), np.arange(-2, 10, 0.5)),
    ]:
        u = (_PLACES[:, None] - centre) / scale
        dipoles.append(_residual_maker(u ** np.arange(3) / (1 + u**2) ** 2.5))
    of_faults = np.array([_residual_maker(fault.shapes) for fault in faults])
    return faults, _residual_maker(free(0)), of_faults, np.array(dipoles)


def _residual_maker(shapes: Floats) -> Floats:
    frame = np.linalg.qr(np.hstack([_TREND, shapes]))[0]
    maker: Floats = np.eye(len(frame)) - frame @ frame.T
    return maker
