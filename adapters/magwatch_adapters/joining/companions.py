"""The sources that are joined onto a sensor's samples, and what each contributes."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from itertools import chain

import numpy as np

from magwatch_adapters.joining.series import Series
from magwatch_adapters.samples import (
    NAVIGATION_AND_AGL,
    REFERENCE_PREFIX,
    TRIAXIAL,
    Floats,
    Samples,
)
from magwatch_adapters.units import field_columns

_ATTITUDE = ("roll", "pitch", "yaw")
_OLDEST_FIX_S = 10.0
_OVERDUE_INTERVALS = 1.5
_MOVED = "moved"
"""The series of the fixes that differ from the one before."""
_LONGEST_ATTITUDE_GAP_S = 2.5
_WILD_LEAP_S = 60.0
"""A stamp this far past the one before is believed only when another follows it."""
_METRES_PER_DEGREE = 111_195.0


class Companion(ABC):
    """Keeps a source's recent samples, and gives its columns at the sensor's times.

    For streams in time order, the result up to `covered_s` does not depend on how either is cut.
    """

    def __init__(self) -> None:
        self.covered_s = -math.inf
        """The time up to which nothing that is still to come can change the result."""
        self._stamps_s: list[float] = []
        self._series: dict[str, Series] = defaultdict(Series)

    def __len__(self) -> int:
        return max((len(series.time) for series in self._series.values()), default=0)

    def add(self, samples: Samples) -> int:
        """Returns the number of old rows that had to make room."""
        time = samples.column("time")
        stamps = time[np.isfinite(time)][-2:].tolist()
        if not stamps:
            return 0
        before_s, newest_s = self._stamps_s = [*(self._stamps_s or stamps[:1]), *stamps][-2:]
        dropped = [
            self._store(name, time, each) for name, each in self._contribution(samples).items()
        ]
        self.covered_s = self._settled_s(
            before_s if newest_s - before_s > _WILD_LEAP_S else newest_s
        )
        return max(dropped, default=0)

    def forget_before(self, time_s: float) -> None:
        for series in self._series.values():
            series.forget_before(time_s)

    def join(self, samples: Samples) -> Samples:
        """The block with this source's columns, NaN where it has no value. Its own values win."""
        columns = dict(samples.columns)
        for name, ours in self._columns_at(samples.column("time")).items():
            own = columns.get(name)
            columns[name] = ours if own is None else np.where(np.isnan(own), ours, own)
        return Samples(columns, samples.rejected)

    @abstractmethod
    def _contribution(self, samples: Samples) -> dict[str, Floats]:
        """The columns to keep, under the names that they will have."""

    def _store(self, name: str, time: Floats, values: Floats) -> int:
        return self._series[name].add(time, values)

    def _settled_s(self, newest_s: float) -> float:
        return newest_s

    def _columns_at(self, time: Floats) -> dict[str, Floats]:
        return {name: series.interpolated(time) for name, series in self._series.items()}


class Member(Companion):
    """Sensor ``number`` of a pair or an array."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self._number = number

    def _contribution(self, samples: Samples) -> dict[str, Floats]:
        columns = numbered(samples, self._number).columns
        return {name: columns[name] for name in field_columns(columns)}


class Reference(Companion):
    """A distant sensor. Its columns are there from the start, so a late one is merely silent."""

    def __init__(self) -> None:
        super().__init__()
        self._series.update({REFERENCE_PREFIX + name: Series() for name in ("f", *TRIAXIAL)})

    def _contribution(self, samples: Samples) -> dict[str, Floats]:
        field = {name: samples.column(name) for name in TRIAXIAL}
        total = samples.column("f" if "f" in samples.columns else "f1")
        # Falling back row by row would put the offset between two instruments into the reference.
        measured = samples.columns.keys() & ("f", "f1")
        field["f"] = total if measured else np.hypot.reduce(list(field.values()))
        return {REFERENCE_PREFIX + name: column for name, column in field.items()}


class Navigation(Companion):
    """Position, speed and course are carried forward from the last fix, so nothing waits for the
    next. Attitude is interpolated, and extrapolated where the next value is not in yet.

    The position moves on only until the next fix is overdue, and a repeated fix is no new one.
    From then on it stands still, which is how the detector knows that the fix is lost.
    """

    def __init__(self) -> None:
        super().__init__()
        self._series.update({name: Series(angle=name in _ATTITUDE) for name in NAVIGATION_AND_AGL})
        self._series[_MOVED] = Series()
        self._place = np.full(1, np.nan, complex)

    def _store(self, name: str, time: Floats, values: Floats) -> int:
        """Each sentence has only some of the columns."""
        known = np.isfinite(values)
        return self._series[name].add(time[known], values[known])

    def _settled_s(self, newest_s: float) -> float:
        """More sentences may carry the newest time, and an attitude may yet get its successor."""
        attitudes_s = (self._series[name].time[-1:].tolist() for name in _ATTITUDE)
        oldest_s = min(chain([newest_s], *attitudes_s))
        return math.nextafter(max(oldest_s, newest_s - _LONGEST_ATTITUDE_GAP_S), -math.inf)

    def _contribution(self, samples: Samples) -> dict[str, Floats]:
        places = samples.column("lat") + 1j * samples.column("lon").clip(-360, 360)
        fixes = np.flatnonzero(np.isfinite(places))
        self._place = np.append(self._place[-1], places[fixes])
        moved = np.full(len(samples), np.nan)
        moved[fixes[self._place[1:] != self._place[:-1]]] = 1
        given = samples.columns.keys() & NAVIGATION_AND_AGL
        return {name: samples.columns[name] for name in given} | {_MOVED: moved}

    def _columns_at(self, time: Floats) -> dict[str, Floats]:
        columns, ages_s = {}, {}
        for name, series in self._series.items():
            if not len(series.time):
                continue
            value, ages_s[name] = series.latest(time)
            if name in _ATTITUDE:
                value = series.interpolated(time, _LONGEST_ATTITUDE_GAP_S)
                value = np.where(np.isnan(value), series.extrapolated(time), value)
                value = value % 360 if name == "yaw" else value
            columns[name] = np.where(ages_s[name] <= _OLDEST_FIX_S, value, np.nan)
        if columns.keys() >= {"lat", "lon", "speed", "course", _MOVED}:
            due_s = _OVERDUE_INTERVALS * self._series[_MOVED].usual_interval_s(time)
            _dead_reckon(columns, np.minimum(ages_s[_MOVED], due_s.clip(max=_OLDEST_FIX_S)))
        columns.pop(_MOVED, None)
        return columns


def numbered(samples: Samples, number: int) -> Samples:
    """The block of a lone sensor as that of sensor ``number``: ``f`` becomes ``f2``."""
    names = {name: f"{name}{number}" for name in ("f", *TRIAXIAL)}
    columns = {names.get(name, name): column for name, column in samples.columns.items()}
    return Samples(columns, samples.rejected)


def settled_times(time: Floats) -> Floats:
    """``time`` with lone wild or missing stamps replaced by a neighbour, to decide on waiting."""
    padded = np.nan_to_num(np.concatenate(([np.nan], time, time[-1:])), nan=-math.inf)
    return np.asarray(np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1])


def _dead_reckon(columns: dict[str, Floats], age_s: Floats) -> None:
    run_deg, course = columns["speed"] * age_s / _METRES_PER_DEGREE, np.radians(columns["course"])
    east_deg = np.nan_to_num(run_deg * np.sin(course) / np.cos(np.radians(columns["lat"])))
    lon = columns["lon"] + east_deg
    columns["lon"] = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    columns["lat"] = np.clip(columns["lat"] + np.nan_to_num(run_deg * np.cos(course)), -90, 90)
