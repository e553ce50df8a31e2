"""The track as a map draws it: straight legs, each with one class of anomaly and one swath."""

from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from magwatch.messages import Track
from magwatch.survey.coverage import swath_edges_m
from magwatch.survey.places import Plane
from magwatch.survey.track import follows, thinned

LEVELS_NT = (0.3, 1, 3, 10, 30, 100)
"""Anomalies of class ±k lie beyond the k-th of these."""

LEG = np.dtype(
    [
        ("time", "f8"),
        ("lat", "f8"),
        ("lon", "f8"),
        ("pen", "i1"),
        ("level", "i1"),
        ("port_m", "f4"),
        ("starboard_m", "f4"),
    ]
)
"""Where and when a leg ends, and the edges of its swath as offsets to starboard."""
Legs = NDArray[np.void]

_ROW = np.dtype([*LEG.descr, ("field_nt", "f8"), ("course", "f8"), ("watched", "?")])
_BACKGROUND_RANGES = 6
"""The background is the median within so many nearest ranges, or 1.5 farthest if that is more."""
_MOST_BACKGROUND_ROWS = 45
_MOST_ROWS_PER_LEG = 16
_JUMP_STEPS = 5
_BEND = np.radians(6)


class Pen(IntEnum):
    START = 0
    """Not a leg, but the point from which the next starts."""
    UNWATCHED = 1
    WATCHED = 2


class LegMaker:
    """Turns one sensor's stretches of track into legs.

    The anomaly is the field less its running median, so the newest rows wait for those after them.
    """

    def __init__(self, target_moment_am2: float | None) -> None:
        self._moment_am2 = target_moment_am2
        self._previous: Track | None = None
        self._rows = np.empty(0, _ROW)
        self._done = 0
        """So many of the rows are kept only as the background of those after them."""
        self._reach = 1

    def add(self, track: Track) -> Legs:
        if not len(track.time):
            return np.empty(0, LEG)
        broken = self._previous is None or not follows(track, self._previous)
        self._previous = track
        ended = self.flush() if broken else np.empty(0, LEG)
        if broken:
            self._rows, self._done = self._rows[:0], 0
        self._rows = np.concatenate([self._rows, self._new_rows(track)])
        return np.concatenate([ended, self._legs_up_to(len(self._rows) - self._reach)])

    def flush(self) -> Legs:
        """The legs that were waiting, when no more track is coming for now."""
        return self._legs_up_to(len(self._rows))

    def _new_rows(self, track: Track) -> Legs:
        near_m, far_m = track.range_m[[0, -1]] if len(track.range_m) else (1.0, 1.0)
        track = thinned(track, 2 * near_m)
        placed = np.isfinite(track.lat + track.lon)
        if not placed[-1]:
            self._previous = None
        if not placed.any():
            return np.empty(0, _ROW)
        rows = np.zeros(len(track.time), _ROW)
        for name in ("time", "lat", "lon", "field_nt", "course"):
            rows[name] = getattr(track, name)
        rows["watched"] = track.unwatched == ""
        if self._moment_am2:
            rows["port_m"], rows["starboard_m"] = swath_edges_m(track, self._moment_am2)
        rows = rows[placed]

        path = np.concatenate([self._rows[-1:] if len(self._rows) else rows[:1], rows])
        places = Plane(path["lat"][0], path["lon"][0]).place(path["lat"], path["lon"])
        if len(self._rows) and np.abs(places).max() < near_m / 2:
            return rows[:0]  # At rest, which must not push the survey out of a bounded history.
        steps_m = np.abs(np.diff(places))
        step_m = max(float(np.median(steps_m)), near_m / 100)
        reach_m = max(_BACKGROUND_RANGES * near_m, 1.5 * far_m)
        self._reach = int(np.clip(reach_m / step_m, 2, _MOST_BACKGROUND_ROWS))

        joined = np.r_[len(self._rows) > 0, placed[:-1]][placed]
        joined &= steps_m < max(_JUMP_STEPS * step_m, 2 * near_m)
        watched = joined & path["watched"][:-1] & path["watched"][1:]
        rows["pen"] = np.select([watched, joined], [Pen.WATCHED, Pen.UNWATCHED], Pen.START)
        rows["port_m"][~watched] = rows["starboard_m"][~watched] = 0
        return rows

    def _legs_up_to(self, end: int) -> Legs:
        if end <= self._done:
            return np.empty(0, LEG)
        rows = self._rows[self._done : end]
        levels = _levels(self._rows["field_nt"], self._reach)[self._done : end]
        rows["level"] = np.where(rows["pen"] == Pen.WATCHED, levels, 0)
        spent = max(end - _MOST_BACKGROUND_ROWS, 0)
        self._rows, self._done = self._rows[spent:], end - spent
        return _joined(rows)


def _levels(field_nt: NDArray[np.float64], reach: int) -> NDArray[np.intp]:
    known = np.flatnonzero(np.isfinite(field_nt))
    anomaly_nt = np.zeros(len(field_nt))
    if len(known):
        windows = sliding_window_view(np.pad(field_nt[known], reach, "edge"), 2 * reach + 1)
        anomaly_nt[known] = field_nt[known] - np.median(windows, axis=1)
    return np.sign(anomaly_nt).astype(np.intp) * np.searchsorted(LEVELS_NT, np.abs(anomaly_nt))


def _joined(rows: Legs) -> Legs:
    """One leg for each run of rows that look alike. It claims only the swath that they all have."""
    width_m = np.maximum(rows["starboard_m"] - rows["port_m"], 1e-9)
    looks = np.column_stack(
        [
            np.cumsum(rows["pen"] == Pen.START),
            np.arange(len(rows)) // _MOST_ROWS_PER_LEG,
            rows["pen"],
            rows["level"],
            np.nan_to_num(rows["course"] / _BEND).round(),
            (10 * np.log(width_m)).round(),
        ]
    )
    starts = np.flatnonzero(np.r_[True, (looks[1:] != looks[:-1]).any(axis=1)])
    legs: Legs = rows[np.r_[starts[1:], len(rows)] - 1][list(LEG.names or ())].astype(LEG)
    legs["port_m"] = np.maximum.reduceat(rows["port_m"], starts)
    legs["starboard_m"] = np.minimum.reduceat(rows["starboard_m"], starts)
    return legs
