"""The time grid: one row for each tick of the sensor's clock.

Readings are never resampled, since interpolation would colour the noise. Each takes the next
place on the grid, and stamps serve to find the rate and the gaps.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from magwatch.conditioning.rows import BREAK, Indices, Rows, flagged, join, run_lengths, take
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.pace import Pace
from magwatch.conditioning.timing.rate import Cadence
from magwatch.physics.frames import displace
from magwatch_adapters.samples import Floats

_MOST_INSERTED = 50_000
_SHORTEST_REACH, _LONGEST_REACH = 7, 2000
_SIGNIFICANT, _CLEARLY = 20.0, 10.0


class Grid:
    """Spreads equal stamps, and fills gaps with at most ``longest_gap`` rows of NaN each.

    Stamps cannot tell a gap from a clock that was set forward, but the field can. So the rows after
    a leap wait for most of a middling time scale.
    """

    def __init__(self, cadence: Cadence, pace: Pace, longest_gap: int, tally: Tally) -> None:
        self._cadence, self._longest_gap, self._tally = cadence, longest_gap, tally
        scale = pace.factor * np.sqrt(pace.shortest * pace.longest)
        self._reach = int(np.clip(0.75 * scale, _SHORTEST_REACH, _LONGEST_REACH))
        self._harmless = max(1, self._reach // 30)
        """A leap of so few rows does not distort a pass enough to be worth the test."""
        self._stamp, self._ties = np.nan, 0
        self._rows: Rows | None = None
        self._lost: Indices = np.zeros(0, np.intp)
        self._done = 0
        """So many of the rows have been passed on, and the rest wait."""

    def __call__(self, rows: Rows, *, ended: bool = False) -> Iterator[Rows]:
        """The grid, in parts of bounded length."""
        waits = rows["time"] - np.concatenate([[self._stamp], rows["time"]])[:-1]
        rows = join(self._rows, rows)
        lost = np.concatenate([self._lost, self._place(rows, waits)])
        start, stop = self._done, len(rows)
        for at in (start + (lost[start:] > self._harmless).nonzero()[0]).tolist():
            if at + self._reach > len(rows):
                stop = len(rows) if ended else at
                break
            known = rows["known"][at : at + self._reach]
            known[:] = known.max()
            if any(_runs_on(rows["values"], lost, at, self._reach // n) for n in (1, 2, 4)):
                self._tally.glitch("clock_step")
                lost[at] = 0
        kept = max(stop - self._reach, 0)
        self._rows, self._lost, self._done = join(rows[kept:]), lost[kept:], stop - kept
        if not lost[start:stop].any():
            yield rows[start:stop]
            return
        cuts = start + 1 + np.diff(lost[start:stop].cumsum() // _MOST_INSERTED).nonzero()[0]
        for first, last in pairwise([start, *cuts, stop]):
            yield self._filled(rows, lost[first:last], first)

    def _place(self, rows: Rows, waits: Floats) -> Indices:
        """Spreads the stamps of the new, last rows, and counts those lost before each."""
        interval, patience = self._cadence.interval_s, self._cadence.patience_s
        new, lost = rows[len(rows) - len(waits) :], np.zeros(len(waits), np.intp)
        if not len(new):
            return lost
        self._stamp, ties, self._ties = new["time"][-1], self._ties, 0
        if not waits.all():
            runs = run_lengths(waits == 0, ties)
            new["time"] += (shift_s := np.minimum(runs * interval, patience))
            run = np.nan_to_num(new["speed"] * shift_s * np.exp(1j * new["course"]))
            new["lat"], new["lon"] = displace(new["lat"], new["lon"], run.real, run.imag)
            new["known"], self._ties = np.maximum(new["known"], new["time"]), runs[-1]
        if (late := waits > patience).any():
            steps = np.diff(rows["time"], prepend=rows["time"][0])[-len(new) :]
            late &= ~flagged(new, BREAK)
            lost[late] = (np.rint(steps[late] / interval) - 1).clip(0, self._longest_gap)
        return lost

    def _filled(self, rows: Rows, lost: Indices, first: int) -> Rows:
        """The rows from ``first`` on, each led by stand-ins for the ``lost`` ones before it."""
        self._tally.glitch("gap", int(np.count_nonzero(lost)))
        owner = np.repeat(np.arange(len(lost)), lost + 1)
        place = np.arange(len(owner)) - (lost.cumsum() - lost)[owner] - owner + 1
        added = place <= lost[owner]
        gridded = take(rows, first + owner - added)
        gridded["time"][added] += place[added] * self._cadence.interval_s
        gridded["known"] = rows["known"][first + owner]
        gridded["values"][added] = gridded["vector"][added] = np.nan
        gridded["flags"][added] = 0
        return gridded


def _runs_on(values: Floats, lost: Indices, at: int, reach: int) -> bool:
    """Whether the field within ``reach`` rows shows that none were lost before row ``at``.

    Lost rows leave a step and a bend, whose χ² follows from the field's slope and curvature. The
    gap stands unless far less is seen. A long one also stands if either side is level, since a
    pass may have begun or ended in it.
    """
    near = np.arange(max(at - reach, 0), at + reach)
    places = (lost[near] * (near != at) + 1).cumsum() / len(near)
    read = np.isfinite(values[near]).all(axis=1)
    after, values = near[read] >= at, values[near[read]]
    if min(after.sum(), (~after).sum()) < _SHORTEST_REACH:
        return False
    places, values = places[read] - places[at - near[0]], values - values[0]
    smooth = np.vander(places, 5)
    noise = _misfit(np.column_stack([smooth, after, after * places]), values)
    spreads = [values[side].var(axis=0) * side.sum() / noise for side in (after, ~after)]
    if lost[at] > len(near) and min(map(np.sum, spreads)) < 1:
        return False
    # A parabola cannot be trusted across the whole of a long gap.
    beyond = places + after * min(lost[at] / len(near), 0.25)
    expected = np.vander(beyond, 3) @ np.polyfit(places, values, 2)
    seen, wanted = (_misfit(smooth, values) - noise) / noise, _misfit(smooth, expected) / noise
    return bool(wanted.sum() > _SIGNIFICANT / (len(places) - 7) + _CLEARLY * seen.sum())


def _misfit(terms: Floats, values: Floats) -> Floats:
    frame = np.linalg.qr(terms)[0]
    return np.asarray(((values - frame @ (frame.T @ values)) ** 2).sum(axis=0) + 1e-12)
