"""Anti-alias filtering down to the rate that the shortest time scale needs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.conditioning.rows import BREAK, MENDED, MISSING, Rows, flagged, join
from magwatch_adapters.samples import Floats

REACH = 4
"""The filter spans so many output samples to either side."""


def low_pass(factor: int) -> Floats:
    """A Kaiser-windowed sinc, about 3 dB down at the new Nyquist frequency so that white noise
    stays white.

    It is flat to 10⁻⁴ wherever a dipole of 16 output samples or more has energy, so on the basis
    it is the identity. What would alias into that band, mains hum above all, loses 90 dB or more.
    """
    places = np.arange(-REACH * factor, REACH * factor + 1) / factor
    taps: Floats = np.sinc(1.125 * places) * np.kaiser(len(places), 9.5)
    return taps / np.sum(taps)


class Decimator:
    """Keeps one filtered row in ``factor``. The rows keep their times: there is no phase lag."""

    def __init__(self, factor: int) -> None:
        self._factor, self._taps = factor, low_pass(factor)
        self._pending: Rows | None = None
        self._disturbed = False

    def __call__(self, rows: Rows) -> Rows:
        rows = rows if self._pending is None else join(self._pending, rows)
        count = max(0, (len(rows) - len(self._taps)) // self._factor + 1)
        self._pending = join(rows[count * self._factor :])
        if not count:
            return rows[:0]

        def windows(column: np.ndarray) -> np.ndarray:
            return sliding_window_view(column, len(self._taps), axis=0)[:: self._factor]

        kept = join(rows[len(self._taps) // 2 :: self._factor][:count])
        kept["values"] = np.vecdot(windows(np.ascontiguousarray(rows["values"])), self._taps)
        kept["known"] = rows["known"][len(self._taps) - 1 :: self._factor]
        if rows["flags"].any() or self._disturbed:
            flags = np.bitwise_or.reduce(windows(rows["flags"]), axis=1)
            disturbed = (flags & BREAK) != 0
            missing = windows(flagged(rows, MISSING)) @ np.abs(self._taps) > 0
            kept["flags"] = flags & ~(MISSING | MENDED | BREAK)
            kept["flags"][disturbed | missing] |= MISSING
            kept["flags"][np.append(self._disturbed, disturbed[:-1]) & ~disturbed] |= BREAK
            self._disturbed = bool(disturbed[-1])
        return kept
