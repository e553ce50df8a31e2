"""Keeping time stamps in order."""

import numpy as np

from magwatch.conditioning.rows import Indices, Mask, count_before, run_lengths
from magwatch.conditioning.tally import Tally
from magwatch_adapters.samples import Floats, Samples

_LATEST_S = 2e11
"""Later than this, a date has more than four digits to its year."""
_CATCH_UP_S = 30.0
"""A stream that falls back by less than this is taken to be repeating itself."""
_PERSISTENCE = 5
"""After so many stamps from further back, it is the clock that has changed."""


class TimeOrder:
    """Drops samples that are out of order, and follows a clock that was set back.

    Equal stamps on different readings pass: the clock may be coarser than the sensor's rate.
    """

    def __init__(self, tally: Tally, rate_hz: float | None) -> None:
        self._tally, self._rate_hz = tally, rate_hz
        self._count = 0
        self._newest = -np.inf
        self._far_behind = 0
        self._last: dict[str, float] = {}

    def __call__(self, samples: Samples) -> tuple[Samples, Floats, Indices]:
        """The samples to keep, their times, and the indices of those where the clock stepped."""
        time = samples.column("time")
        if "time" not in samples.columns and self._rate_hz:
            time = (self._count + np.arange(len(samples))) / self._rate_hz
        self._count += len(samples)
        keep = (time >= -_LATEST_S / 10) & (time < _LATEST_S)
        self._tally.reject("bad_time", (~keep).sum())
        repeated = self._repeated(samples, time) & keep
        self._tally.reject("repeated_time", repeated.sum())
        keep &= ~repeated
        stepped = np.zeros(len(time), bool)
        pending = np.flatnonzero(keep)
        while len(pending):
            pending = self._drop_backward(time, pending, keep)
            stepped[pending[:1]] = True
        if keep.all():
            return samples, time, np.flatnonzero(stepped)
        return samples[keep], time[keep], np.flatnonzero(stepped[keep])

    def _repeated(self, samples: Samples, time: Floats) -> Mask:
        """Records that are a copy of the one before."""
        columns = {**samples.columns, "time": time}
        copy = time == np.append(self._last.get("time", np.nan), time[:-1])
        for name, column in columns.items() if copy.any() else ():
            before = np.append(self._last.get(name, np.nan), column[:-1])
            copy &= (column == before) | (np.isnan(column) & np.isnan(before))
        self._last = {name: column[-1] for name, column in columns.items()}
        return np.asarray(copy)

    def _drop_backward(self, time: Floats, pending: Indices, keep: Mask) -> Indices:
        """Clears ``keep`` up to the next step of the clock, and returns the indices from there."""
        newest = np.maximum.accumulate(np.maximum(time[pending], self._newest))
        behind = newest - time[pending]
        far = run_lengths(behind > _CATCH_UP_S, self._far_behind)
        stop = count_before(far >= _PERSISTENCE)
        keep[pending[:stop]] = behind[:stop] == 0
        self._tally.reject("backward_time", (behind[:stop] > 0).sum())
        self._newest, self._far_behind = newest[-1], far[-1]
        if stop < len(pending):
            self._tally.glitch("clock_step")
            self._newest, self._far_behind = -np.inf, 0
        return pending[stop:]
