"""Readings that are not measurements: fill values, a stuck or saturated sensor, a lost lock."""

import math
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.conditioning.rows import Indices, Mask, count_before, hold, run_lengths
from magwatch.conditioning.tally import Tally
from magwatch_adapters.samples import Floats

_FILL_VALUES = np.array([88888, 88888.88, 99999, 99999.9, 99999.99, 99999.999, 999999, 9999999])
_LARGEST_FIELD_NT = 1e8
_EARTH_NT = 20_000.0, 70_000.0
_LOOKBACK, _SHORTEST_RUN = 128, 3
_COARSE, _VERY_COARSE = 0.35, 0.75
"""Chances of a repeat at which a converter may rest on one step for long, and for very long."""
_LONG_REST_S, _QUIET_REST, LONGEST_REST = 20.0, 200, 600
"""How long a coarse converter may rest; in rows, one that moves by single steps, and any."""
_VARIETY_ROWS, _FLICKER_VALUES = 100, 5
_RAIL_NT = 1.0
_LEGS = 2 ** np.arange(8)[:, None]
_SMALLEST_JUMP_NT, _ABRUPT, _WILD = 2.0, 50, 10
_CALM_ROWS, _TAME_ROWS, _WILD_ROWS = 8, 4, 3


class Reading:
    """What a reading is. It is ``SUSPECT`` if the next few may yet prove it part of a fault."""

    GOOD, SUSPECT, UNTIMELY, ABSENT, FILL, LOST_LOCK, STUCK, COPY, CLIPPED = range(9)


def is_fill(readings: Floats) -> Mask:
    """Which rows hold a marker for "no data", or a number that no magnetometer reads."""
    size = np.abs(readings)
    fill: Mask = (size > _LARGEST_FIELD_NT) | (readings == -9999)
    suspect = size >= _FILL_VALUES[0]
    if suspect.any():
        fill[suspect] |= np.isin(size[suspect], _FILL_VALUES)
    return np.asarray(fill.any(axis=-1))


class Stuck:
    """Finds runs of equal readings in one column that neither noise nor a smooth peak explains.

    With p the chance of a repeat, n repeats are stuck if pⁿ < 10⁻⁹. A coarse converter may drift to
    the middle of a step and rest there, so it is given longer. A run is saturation if it cuts a
    steep climb short. An ``interpolated`` column repeats itself between equal
    readings, so only a long rest counts.
    """

    def __init__(self, *, interpolated: bool = False) -> None:
        self._interpolated = interpolated
        self._past = np.full(2 * _LEGS.max() + _SHORTEST_RUN + 1, np.nan)
        self._repeats = np.arange(_LOOKBACK + _SHORTEST_RUN - 1) % 5 < 2
        self._run = 0
        self._onset = np.full(4, np.nan)

    def __call__(self, readings: Floats, time: Floats) -> Indices:
        """A ``Reading`` for each of these, which are all numbers."""
        past = np.concatenate([self._past, readings])
        same = readings == past[-len(readings) - 1 : -1]
        run = run_lengths(same, self._run)
        longest = run.max()
        # A long run tells nothing of the resolution, and counts as the start of the stream does.
        told = np.where(run > 2 * _LOOKBACK, run % 5 < 2, same) if longest > _LOOKBACK else same
        repeats = np.concatenate([self._repeats, told])
        self._past, self._repeats, self._run = past[len(run) :], repeats[len(run) :], run[-1]
        if longest < _SHORTEST_RUN:
            return np.asarray(same & (not self._interpolated)).astype(np.intp)
        starts, totals = np.flatnonzero(run == _SHORTEST_RUN), np.append(0, repeats.cumsum())
        lately = (totals[starts + _LOOKBACK] - totals[starts] + 1) / (_LOOKBACK + 2)
        approach = _approach(past, starts + len(self._past) - _SHORTEST_RUN, lately)
        onsets = np.vstack([self._onset, np.column_stack([*approach, time[starts]])])
        self._onset = onsets[-1]
        chance, patience, climb, since = onsets[(run == _SHORTEST_RUN).cumsum()].T
        rested_s, chance[run < _SHORTEST_RUN] = np.abs(time - since), np.nan
        stuck, long = (run > patience) & (run >= _SHORTEST_RUN), rested_s >= _LONG_REST_S
        if self._interpolated:
            return np.where(stuck & long, Reading.STUCK, Reading.GOOD)
        stuck &= long | (chance < _COARSE) | (run >= LONGEST_REST) & (patience < _QUIET_REST)
        clipped = (climb < np.inf) & (stuck | (run >= climb) & (chance**run < 0.01))
        at_rest = (patience == LONGEST_REST) & (climb == np.inf) | (rested_s > 3 * _LONG_REST_S)
        suspect = same & ~(at_rest & (run >= _SHORTEST_RUN))
        return np.select([clipped, stuck, suspect], [Reading.CLIPPED, Reading.STUCK, 1])


def _approach(past: Floats, firsts: Indices, chance: Floats) -> tuple[Floats, Floats, Floats]:
    """For the first reading of each run: p, the repeats that p explains, and those a peak does.

    Near a smooth peak the steps shrink to the resolution, so repeats are likely. If it stays within
    one step for n rows, it rose by only 1¼ steps in the n/4 before. So a peak cannot explain n
    repeats at an extreme that was reached in two steep legs of n/4 rows, with hardly any slowing.
    """
    before = sliding_window_view(past, _LOOKBACK)[firsts - _LOOKBACK + 1]
    steps = np.abs(np.diff(before))
    resolution = np.where(steps > 0, steps, np.inf).min(axis=1)
    pace = np.sort(steps[:, -_CALM_ROWS:])[:, _CALM_ROWS // 2] / resolution
    chance = np.maximum(chance, 1 / np.fmax(pace, 2))
    quiet = np.where(chance < _VERY_COARSE, _QUIET_REST, LONGEST_REST)
    patience = np.where(steps.max(axis=1) < 1.5 * resolution, quiet, -9 / np.log10(chance))

    sense = 1.0 * (past[firsts] == before.max(axis=1)) - (past[firsts] == before.min(axis=1))
    early, late = sense * np.diff([past[firsts - 1 - n * _LEGS] for n in (2, 1, 0)], axis=0)
    grain = np.sort(np.abs(np.diff(before, 2)))[:, _LOOKBACK // 2].clip(min=resolution)
    steep = np.minimum(early, late) > np.maximum(3.5 * grain, _RAIL_NT / 2)
    rows = np.where(steep & (late >= 0.7 * early), 4 * _LEGS, np.inf).min(axis=0)
    return chance, patience.clip(max=LONGEST_REST), rows


class LostLock:
    """Finds where a total-field sensor jumps off the field and wanders until it is tame again.

    No object begins so abruptly: its flanks come first. A spike or a clean step is no lost lock,
    and is left to be mended. Repeated readings are passed over, since they show no pace.
    """

    def __init__(self) -> None:
        self._past = np.full(_CALM_ROWS + 1, np.nan)
        self._verdict = self._wild_rows = self._tame_left = 0
        self._wild_nt = self._level_nt = self._nearest_nt = 0.0

    def __call__(self, readings: Floats, apart: Mask) -> Indices:
        """A ``Reading`` for each. One that is ``apart`` from the one before may be anything."""
        new = readings != np.concatenate([self._past[-1:], readings[:-1]])
        past, apart = np.concatenate([self._past, readings[new]]), apart[new]
        self._past = past[-_CALM_ROWS - 1 :]
        steps = np.abs(past[1:] - past[:-1])
        jumps = (steps[_CALM_ROWS:] > _SMALLEST_JUMP_NT) & ~apart
        if not (self._tame_left or jumps.any()):
            return np.zeros(len(readings), np.intp)
        calm, steps = sliding_window_view(steps, _CALM_ROWS).max(axis=1)[:-1], steps[_CALM_ROWS:]
        jumps &= steps > _ABRUPT * calm
        verdicts, at = np.append(self._verdict, np.zeros(len(steps), np.intp)), 0
        while (at := at if self._tame_left else at + count_before(jumps[at:])) < len(steps):
            if not self._tame_left:
                self._wild_nt, self._wild_rows = max(_WILD * calm[at], steps[at] / 1000), 0
                self._level_nt, self._nearest_nt = past[_CALM_ROWS + at], np.inf
            verdicts[at + 1] = self._follow(past[_CALM_ROWS + at + 1], steps[at])
            at += 1
        self._verdict = verdicts[-1]
        return np.asarray(verdicts[new.cumsum()])

    def _follow(self, reading_nt: float, step_nt: float) -> int:
        """A lock is still lost while the readings creep back to the level that they left."""
        (low, high), away_nt = _EARTH_NT, abs(reading_nt - self._level_nt)
        wild = step_nt > self._wild_nt or (
            low < self._level_nt < high and not low < reading_nt < high
        )
        self._wild_rows += wild
        lost = self._wild_rows >= _WILD_ROWS
        creeping = lost and away_nt < self._nearest_nt
        self._nearest_nt = away_nt if wild or creeping else self._nearest_nt
        self._tame_left = _TAME_ROWS if wild or creeping else self._tame_left - 1
        return (Reading.LOST_LOCK if lost else Reading.SUSPECT) if self._tame_left else Reading.GOOD


class Variety:
    """Notices a column that has come to go round a few values: a last digit, or a stale buffer.

    It counts the different values among 100 readings, taken at 10 Hz at the most. A coarse
    converter at rest looks much the same, so this is only said, and no reading is left out.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally, self._tick, self._fewest = tally, np.nan, math.inf
        self._readings = self._before = np.empty(0)
        self._counts: list[int] = []
        self.lost = False

    def note(self, readings: Floats, time: Floats) -> None:
        ticks = np.concatenate([[self._tick], np.rint(10 * time)])
        taken = np.concatenate([self._readings, readings[ticks[1:] != ticks[:-1]]])
        whole = len(taken) - len(taken) % _VARIETY_ROWS
        self._tick, self._readings = ticks[-1], taken[whole:]
        if whole:
            stretches = np.sort(taken[:whole].reshape(-1, _VARIETY_ROWS))
            counts = 1 + (stretches[:, 1:] != stretches[:, :-1]).sum(axis=1)
            for values, count in zip(stretches, counts.tolist(), strict=True):
                self._judge(values, count)

    def _judge(self, values: Floats, count: int) -> None:
        was_lost, self.lost = self.lost, False
        if 4 * count < self._fewest < math.inf:
            both = np.union1d(values, self._before)
            self.lost = len(both) <= max(count, _FLICKER_VALUES)
        if self.lost:
            # A single value has been counted as a run of equal readings.
            self._tally.glitch("stuck", count > 1 and not was_lost)
            self._before, self._counts = both, []
            return
        # A fault shows only in its second whole stretch, so the last two say nothing yet.
        self._before, self._counts = values, [*self._counts[-2:], count]
        if len(self._counts) == 3:
            self._fewest = min(self._fewest, self._counts[0])


class Validity:
    """Judges each reading of a sensor's ``own`` columns and of the fluxgate's after them."""

    def __init__(self, columns: tuple[str, ...], own: int, tally: Tally) -> None:
        self._columns, self._own = columns, own
        self._stuck = [Stuck() for _ in columns]
        self._varieties = [Variety(tally) for _ in columns]
        self._locks = {at: LostLock() for at, name in enumerate(columns) if name.startswith("f")}
        self._gradient = Stuck() if columns[:own] == ("f1", "f2") else None
        self._last = np.zeros(own)

    @property
    def fault(self) -> str | None:
        """What is wrong with readings that are all passed on."""
        names = ", ".join(compress(self._columns, (each.lost for each in self._varieties)))
        return f"the sensor is stuck on a few readings of {names}" if names else None

    def __call__(self, readings: Floats, time: Floats, apart: Mask) -> Indices:
        verdicts = self._unread(readings)
        all_read = not verdicts.any()
        for column, stuck in enumerate(self._stuck):
            at: slice | Indices = (
                slice(None) if all_read else np.flatnonzero(verdicts[:, column] == 0)
            )
            if len(read := readings[at, column]):
                self._varieties[column].note(read, time[at])
                found = stuck(read, time[at])
                if column in self._locks and (lock := self._locks[column](read, apart[at])).any():
                    found = np.where(lock == Reading.LOST_LOCK, lock, np.maximum(found, lock))
                verdicts[at, column] = found
        if self._gradient and len(
            at := np.flatnonzero(verdicts[:, :2].max(axis=1) <= Reading.SUSPECT)
        ):
            gradient = readings[at, 1] - readings[at, 0]
            found = self._gradient(gradient, time[at]) * (gradient == 0)
            verdicts[at, 1] = np.where(
                found > Reading.SUSPECT, Reading.COPY, verdicts[at, 1] | found
            )
        return verdicts

    def _unread(self, readings: Floats) -> Indices:
        """Blanks and fill values. Zeros count only from a sensor in the Earth's field."""
        own, verdicts = readings[:, : self._own], np.zeros(readings.shape, np.intp)
        if np.abs(readings).max() < _FILL_VALUES[0] and own.all() and (readings != -9999).all():
            self._last = own[-1].copy()
            return verdicts
        zero = own == 0 if self._locks else (own == 0).all(axis=1, keepdims=True)
        known = hold(np.where(zero, np.nan, own), self._last)
        self._last, fill = known[-1], is_fill(readings[..., None])
        fill[:, : self._own] |= zero & (np.abs(known).max(axis=1, keepdims=True) > _EARTH_NT[0] / 4)
        verdicts[np.isnan(readings)], verdicts[fill] = Reading.ABSENT, Reading.FILL
        return verdicts
