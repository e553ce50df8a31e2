"""The recent values of one column, to be read at other times than their own."""

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.samples import Floats

MOST_ROWS = 250_000

_HISTORY = 3
_GAP_INTERVALS = 3.5
_ASSUMED_INTERVAL_S = 60.0


class Series:
    """A value at time *t* depends on the rows up to the first at or after *t*, and on no others.

    Of rows with one time, the first counts. Where time runs backwards, the newer rows replace the
    older: that heals a wild stamp and follows a clock that was set back.
    """

    def __init__(self, *, angle: bool = False) -> None:
        self.time: Floats = np.empty(0)
        self._values: Floats = np.empty(0)
        self._angle = angle
        self._doubtful: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        """A last row that steps back in time, until the next shows whether it is alone."""

    def add(self, time: Floats, values: Floats) -> int:
        """Returns the number of old rows that had to make room."""
        known = np.isfinite(time)
        values = np.where(np.isinf(values), np.nan, values)
        time = np.concatenate((self.time, self._doubtful[0], time[known]))
        values = np.concatenate((self._values, self._doubtful[1], values[known]))
        sure = len(time) - int(len(time) > 1 and time[-1] < time[-2])
        self._doubtful = time[sure:], values[sure:]
        time, values = time[:sure], values[:sure]
        if (time[1:] <= time[:-1]).any():
            fresh = np.r_[True, time[1:] != time[:-1]]
            time, values = time[fresh], values[fresh]
            dips = np.r_[False, (time[1:-1] < time[:-2]) & (time[:-2] < time[2:]), False]
            time, values = time[~dips[: len(time)]], values[~dips[: len(time)]]
            standing = np.r_[time[:-1] < np.minimum.accumulate(time[:0:-1])[::-1], True]
            time, values = time[standing], values[standing]
        self.time, self._values = time[-MOST_ROWS:], values[-MOST_ROWS:]
        return len(time) - len(self.time)

    def forget_before(self, time_s: float) -> None:
        start = max(int(np.searchsorted(self.time, time_s)) - _HISTORY - 1, 0)
        self.time, self._values = self.time[start:], self._values[start:]

    def latest(self, time: Floats) -> tuple[Floats, Floats]:
        """The last value at or before each time, and its age. NaN before the first."""
        if not len(self.time):
            return np.full(len(time), np.nan), np.full(len(time), np.nan)
        row = self._row_before(time)
        age_s = np.where(time >= self.time[row], time - self.time[row], np.nan)
        return np.where(np.isnan(age_s), np.nan, self._values[row]), age_s

    def interpolated(self, time: Floats, longest_gap_s: float = np.inf) -> Floats:
        """NaN outside the rows, and in gaps that are long for this source."""
        value, age_s = self.latest(time)
        if len(self.time) < 2:
            return np.where(age_s == 0, value, np.nan)
        row = self._row_before(time)
        interval_s, slope = self._interval_and_slope(row)
        usual_s = self.usual_interval_s(time)
        slope[interval_s > np.minimum(_GAP_INTERVALS * usual_s, longest_gap_s)] = np.nan
        return np.where(age_s == 0, value, value + slope * age_s)

    def usual_interval_s(self, time: Floats) -> Floats:
        """The median of the last few intervals before each time."""
        if len(self.time) < 2:
            return np.full(len(time), _ASSUMED_INTERVAL_S)
        row = self._row_before(time)
        before_s = [self._interval_and_slope(row - back)[0] for back in range(1, _HISTORY + 1)]
        usual_s: Floats = np.sort(np.nan_to_num(before_s, nan=_ASSUMED_INTERVAL_S), axis=0)
        return np.asarray(usual_s[_HISTORY // 2])

    def extrapolated(self, time: Floats) -> Floats:
        """The last trend, followed for up to two of its intervals."""
        value, age_s = self.latest(time)
        if len(self.time) < 2:
            return value
        interval_s, slope = self._interval_and_slope(self._row_before(time) - 1)
        return value + np.nan_to_num(slope * np.minimum(age_s, 2 * interval_s))

    def _row_before(self, time: Floats) -> NDArray[np.intp]:
        return np.maximum(np.searchsorted(self.time, time, side="right") - 1, 0)

    def _interval_and_slope(self, row: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """From each row to the next; NaN where either is missing."""
        first = np.minimum(np.maximum(row, 0), len(self.time) - 2)
        interval_s = np.where(first == row, self.time[first + 1] - self.time[first], np.nan)
        change = self._values[first + 1] - self._values[first]
        if self._angle:
            change = (change + 180) % 360 - 180
        return interval_s, change / interval_s
