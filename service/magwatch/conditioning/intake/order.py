"""Deciding which time stamps to believe."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from magwatch.conditioning.ring import Ring
from magwatch.conditioning.rows import Mask, count_before, latest
from magwatch.conditioning.tally import Tally
from magwatch_adapters.samples import Floats, Samples

_LATEST_S = 2e11
"""Later than this, a date has more than four digits to its year."""
_LEAP = 1.75
_TRIAL_S, _TRIAL_ROWS = 1.0, 32
_REMEMBERED_ROWS = 2**15
_JITTER_ROWS = 32
_COARSE_TICKS = 64
"""A clock counts as coarse for so many ticks after it last gave two readings one stamp."""

Records = NDArray[np.complex128]
"""Each stamp, with the sum of its readings as the imaginary part: what tells a record again."""


class TimeOrder:
    """Refuses wild stamps and records that come again, and follows a clock that was set.

    A stamp that leaps ahead or falls back is held until the next second of records has shown
    whether the clock stays with it. Equal stamps pass if the clock is coarser than the rate.
    """

    def __init__(self, tally: Tally, columns: tuple[str, ...]) -> None:
        self._tally, self._columns = tally, columns
        self._held = Samples()
        self._stamps = np.full(_JITTER_ROWS + 1, np.nan)
        self._newest, self._tick_s = np.nan, np.inf
        self._seen = Ring(np.array([np.nan], complex), _REMEMBERED_ROWS, _REMEMBERED_ROWS)
        self._fine_ticks = _COARSE_TICKS - 3  # The first two stamps may be coarse too.

    @property
    def held(self) -> int:
        return len(self._held)

    def __call__(self, samples: Samples, *, ended: bool) -> Samples:
        """The records that are now known to be in order."""
        time = samples.column("time")
        dated = (time >= -_LATEST_S / 10) & (time < _LATEST_S)
        if not dated.all():
            self._tally.reject("bad_time", (~dated).sum())
            samples, time = samples[dated], time[dated]
        samples = Samples({**samples.columns, "time": self._steadied(time)})
        if len(self._held):
            samples = Samples.concatenate([self._held, samples])
        records = samples.column("time").astype(complex)
        for reading in map(samples.column, self._columns):
            records.imag += np.where(np.abs(reading) < _LATEST_S, reading, 0)
        keep, done = np.zeros(len(records), bool), 0
        while done < len(records):
            judge = self._behind if records[done].real < self._newest else self._ahead
            count, refusal = judge(records[done:], ended)
            if not count:
                break
            if refusal:
                self._tally.reject(refusal, count)
            else:
                keep[done : done + count] = self._admit(records[done : done + count])
            done += count
        self._held = samples[np.arange(done, len(records))] if done < len(records) else Samples()
        return samples if keep.all() else samples[keep]

    def _steadied(self, time: Floats) -> Floats:
        """Raises each stamp to those before it, if it is behind them only by their usual jitter.

        Four median second differences are 6.6 standard deviations of one stamp.
        """
        stamps = np.concatenate([self._stamps, time])
        self._stamps = stamps[-_JITTER_ROWS - 1 :]
        if not (len(time) and (stamps[1:] < stamps[:-1]).any()):
            return time
        bends = np.sort(sliding_window_view(np.abs(np.diff(stamps, 2)), _JITTER_ROWS))
        count = np.isfinite(bends).sum(axis=1)
        slack = np.where(count > 6, 4 * bends[np.arange(len(time)), count // 2], 0)
        recent = sliding_window_view(stamps[2:], _JITTER_ROWS)
        return np.asarray(np.where(recent <= (time + slack)[:, None], recent, -np.inf).max(axis=1))

    def _ahead(self, records: Records, ended: bool) -> tuple[int, str | None]:
        """How many records can be settled before the next step back, and why they are refused."""
        time = records.real
        steps = time - np.concatenate([[self._newest], time[:-1]])
        if (shortest := min(steps.min(), self._tick_s)) > 0 and steps.max() <= _LEAP * shortest:
            self._tick_s = steps[-1]
            return len(time), None
        stop = count_before(steps < 0)
        steps = steps[:stop]
        ticks = np.append(self._tick_s, steps)[latest(np.append(True, steps > 0))]
        on_trial = (steps > _LEAP * ticks[:-1]) & (time[stop - 1] - time[:stop] < _TRIAL_S)
        on_trial[:-_TRIAL_ROWS] = False
        if stop == len(time):
            count = stop if ended else count_before(on_trial)
        else:
            count = count_before(on_trial & (time[:stop] > time[stop]))
            if count < stop and time[stop] >= time[count] - steps[count]:
                if not count:
                    return stop, "bad_time"
            else:
                count = stop
        self._tick_s = ticks[count]
        return count, None

    def _behind(self, records: Records, ended: bool) -> tuple[int, str | None]:
        """The same for records that start before the newest."""
        time = records.real[:_TRIAL_ROWS]
        length = min(count_before(np.abs(time - time[0]) >= _TRIAL_S) + 1, _TRIAL_ROWS)
        if length > len(time) and not ended:
            return 0, None
        time = time[:length]
        old = records[: count_before(time > self._newest)]
        seen = self._seen[max(self._seen.stop - _REMEMBERED_ROWS, 0) :]
        if np.isin(old, seen[np.abs(seen.real - time[0]) <= np.ptp(old.real)]).mean() > 0.75:
            return len(old), "backward_time"
        behind = count_before(time >= self._newest)
        steps = np.diff(time[: behind + 1])
        if (steps < 0).any() or (behind < len(time) and steps[-1] > _LEAP * self._tick_s):
            return behind, "backward_time"
        self._tally.glitch("clock_step")
        self._newest = np.nan
        return 1, None

    def _admit(self, records: Records) -> Mask:
        """Which of these records are not a copy of the one before."""
        before = np.concatenate([self._seen[self._seen.stop - 1 :], records[:-1]])
        self._seen.append(records[-_REMEMBERED_ROWS:])
        self._newest = records[-1].real
        tied, copy = records.real == before.real, records == before
        if not tied.any():
            self._fine_ticks += len(records)
            return np.asarray(~tied)
        ticks: Floats = np.append(-self._fine_ticks, (~tied).cumsum())
        fine_ticks = ticks[1:] - ticks[latest(tied & ~copy) + 1]
        self._fine_ticks = int(fine_ticks[-1])
        copy &= fine_ticks >= _COARSE_TICKS
        self._tally.reject("repeated_time", copy.sum())
        return np.asarray(~copy)
