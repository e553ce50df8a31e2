"""Dates and times for a recording whose records lack them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from magwatch_adapters.formats.headers import GRID
from magwatch_adapters.recordings import track
from magwatch_adapters.recordings.archives import look_ahead
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.timing.dates import DAY_S, Calendar, undo_week_rollover
from magwatch_adapters.timing.recorded import RecordedTime

EARLIEST_DATE_S = 1e8
"""A smaller time is a count from the start of something, not a date in 1970 to 1973."""

_PREVIEW_ROWS = 20_000
_FACES = {"time_of_day", "time_of_year"}
_PLACES = ("lat", "easting", "distance")
_FIXES = ("fix_time", "fix_time_of_day")
_FIXES_FOR_RATE = 30
_STEP_S, _SETTLING_S, _MOST_SLEW = 2.0, 10.0, 0.05


@dataclass(frozen=True)
class Timing:
    """What the user knows of a recording's time."""

    rate_hz: float | None = None
    near_s: float = 0.0
    start_s: float | None = None
    speed_mps: float | None = None


def stamp(
    blocks: Iterator[Samples], timing: Timing, on_note: Callable[[str], object]
) -> Iterator[Samples]:
    """The records' own clock if they have one, else a count at their rate, else the distance
    along the track. Whatever has no date gets one from NMEA among the records, or from ``timing``.
    """
    first, blocks = look_ahead(blocks, 1)
    start = Samples.concatenate(first)
    dated = bool((start.column("time") > EARLIEST_DATE_S).any())
    if not dated:
        first, blocks = look_ahead(blocks, _PREVIEW_ROWS)
        start = Samples.concatenate(first)[:_PREVIEW_ROWS]
    elif timing.start_s is not None:
        on_note("its records have dates, so --start is not used")
    names = start.columns.keys()
    near_s = timing.near_s if timing.start_s is None else timing.start_s // DAY_S * DAY_S
    receiver = _Receiver(near_s)
    fix_s = _Receiver(near_s).times(start)
    has_fixes = bool(np.isfinite(fix_s).any()) and not dated
    has_face, has_count = not _FACES.isdisjoint(names), not names.isdisjoint(("time", "uptime"))

    rate_hz = timing.rate_hz
    if has_fixes and not (rate_hz or has_face or has_count):
        rate_hz = _rate_hz(start.column("sequence"), fix_s)
    by_distance = not (rate_hz or has_face or has_count or names.isdisjoint(_PLACES))
    if by_distance:
        blocks = track.stamp_by_distance(blocks, timing.speed_mps, on_note)
    if has_fixes and "fix_time" in names:
        near_s = fix_s[np.isfinite(fix_s)][0] - (DAY_S / 2 if "time_of_day" in names else 0)
    blocks = map(RecordedTime(rate_hz, near_s).stamp, blocks)

    if has_fixes and not has_face and not by_distance:
        on_note("its times are taken from the NMEA sentences among its records")
        blocks = _steered(blocks, receiver)
    elif not dated and (timing.start_s is not None or by_distance):
        blocks = _starting_at(near_s if timing.start_s is None else timing.start_s, blocks)
    blocks = map(_without_fixes, blocks)

    on_grid = {*GRID} <= names and "lat" not in names
    if by_distance or (on_grid and "speed" not in names and timing.speed_mps is None):
        blocks = track.with_motion(blocks)
    yield from blocks


class _Receiver:
    """The time of the NMEA sentence that came just before a record, where it is news."""

    def __init__(self, near_s: float) -> None:
        self._calendar, self._near_s = Calendar(), near_s + DAY_S / 2
        self._last_s = math.nan

    def times(self, samples: Samples) -> Floats:
        dated, of_day = map(samples.column, _FIXES)
        dated = undo_week_rollover(dated, self._near_s)
        # A time of day from before the first date would fall on the wrong day.
        of_day = np.where(np.isfinite(dated).any(), np.nan, of_day)
        fixes = self._calendar.date(Samples({"time": dated, "time_of_day": of_day}), self._near_s)
        time = fixes.column("time").copy()
        rows = np.flatnonzero(np.isfinite(time))
        known = np.r_[self._last_s, time[rows]]
        time[rows[np.diff(known) == 0]] = np.nan
        self._last_s = known[-1]
        return time


def _rate_hz(sequence: Floats, fix_s: Floats) -> float | None:
    """Over many fixes at a time, since a record can fall on either side of one."""
    rows = np.flatnonzero(np.isfinite(fix_s))
    lag = min(_FIXES_FOR_RATE, len(rows) // 2)
    if not lag:
        return None
    early, late = rows[:-lag], rows[lag:]
    interval_s = np.median((fix_s[late] - fix_s[early]) / (sequence[late] - sequence[early]))
    return float(1 / interval_s) if interval_s > 0 else None


def _steered(blocks: Iterator[Samples], receiver: _Receiver) -> Iterator[Samples]:
    """Counted times, drawn towards the receiver's by a change of pace, so that they stay evenly
    spaced. A difference of seconds, as after a pause in the log, is made up at once."""
    first, blocks = look_ahead(blocks, _PREVIEW_ROWS)
    start = Samples.concatenate(first)[:_PREVIEW_ROWS]
    fix_s = receiver.times(start)
    row = int(np.isfinite(fix_s).argmax())
    count_s, time_s, pace = start.column("time")[row], fix_s[row], 1.0
    for block in blocks:
        if not len(block):
            yield block
            continue
        counted, fix_s = block.column("time"), receiver.times(block)
        rows = np.flatnonzero(np.isfinite(fix_s + counted))
        knots = [(count_s, time_s, pace)]
        for at_s, true_s in zip(counted[rows].tolist(), fix_s[rows].tolist(), strict=True):
            elapsed_s = at_s - count_s
            count_s, time_s = at_s, time_s + pace * elapsed_s
            error_s = true_s - time_s
            if abs(error_s) > _STEP_S + _MOST_SLEW * elapsed_s:
                time_s, error_s = true_s, 0.0
            pace = 1 + min(max(error_s / max(_SETTLING_S, elapsed_s), -_MOST_SLEW), _MOST_SLEW)
            knots.append((count_s, time_s, pace))
        at, then, paces = np.array(knots)[np.searchsorted(rows, np.arange(len(block)), "right")].T
        yield Samples({**block.columns, "time": then + paces * (counted - at)}, block.rejected)


def _starting_at(start_s: float, blocks: Iterator[Samples]) -> Iterator[Samples]:
    first_s = math.nan
    for block in blocks:
        if "time" in block.columns:
            time = block.columns["time"]
            if math.isnan(first_s):
                first_s = next(iter(time[np.isfinite(time)]), math.nan)
            block = Samples({**block.columns, "time": time - first_s + start_s}, block.rejected)
        yield block


def _without_fixes(block: Samples) -> Samples:
    return Samples({n: c for n, c in block.columns.items() if n not in _FIXES}, block.rejected)
