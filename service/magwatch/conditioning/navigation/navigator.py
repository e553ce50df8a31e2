"""The stage that gives each row the sensor's own place, speed and course, and flags manoeuvres."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from magwatch.conditioning.navigation.manoeuvres import Fix, Manoeuvres
from magwatch.conditioning.navigation.trail import PATIENCE_S, Trail
from magwatch.conditioning.rows import STOPPED, Rows, count_before, join
from magwatch.physics.frames import displace, metres_per_degree
from magwatch.settings import DetectorSettings

_MOST_FIXES_PER_S = 16
_TOW_MPS = 2.0
"""A towed sensor's trail is kept for as long as its layback takes at this speed."""


class Navigator:
    """Takes rows with the antenna's last fix, and cuts the fresh ones into trails.

    A fix is fresh if it differs from the one before, and the platform could have got there. A trail
    ends where none has come for three of their intervals, or the clock was set.

    Rows wait for one or two more fixes, and for half the nearest range. They wait longer at
    rest, and while a bend may yet prove to be a turn. Without fixes they do not wait.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings, self._manoeuvres = settings, Manoeuvres(settings)
        self._trail = Trail(self._manoeuvres, settings)
        self._trail.close(np.nan)
        self._waiting: list[Rows] = []
        self._settled: list[Rows] = []
        self._fix: Fix | None = None
        self._given, self._tick, self._times = complex(np.nan), np.nan, np.full(2, np.nan)
        self._renewed, self._deadline = -math.inf, math.inf
        self._intervals = deque([math.inf], maxlen=3)
        self.astray = False
        """Whether, by the latest row, the platform had moved on from its last fix."""

    def __call__(self, rows: Rows) -> Rows:
        """The rows that are settled, which may be none."""
        if self._settings.platform == "fixed" or not len(rows):
            return rows
        if self._fix is None and np.isnan(rows["lat"]).all():
            rows["flags"][rows["speed"] < self._manoeuvres.rest_mps] |= STOPPED
            return rows
        start = 0
        for at, before, step, gap, fresh, time, *given in self._events(rows):
            if before > self._deadline:
                start = self._end_trail(rows, start, at)
            late = self._trail.closed or time > self._deadline or step < 0
            if not (late or step) and self._trail.passes_over(time):
                self._renew(time)
                continue
            fix = self._next_fix(time, *given) if fresh else None
            wild = fix is not None and self._trail.is_beyond_reach(fix)
            if not (fix or (gap and self._fix)) or (wild and not late):
                continue
            if late or (fix and self._trail.falls_short(fix, step)):
                start = self._end_trail(rows, start, at)
                former = self._trail.end if gap or wild else None
                self._trail = Trail(self._manoeuvres, self._settings, former, doubted=wild)
            self._renew(time)
            if fix:
                self._fix = fix
                self._trail.add(fix)
        if rows["time"][-1] > self._deadline:
            start = self._end_trail(rows, start, len(rows) - 1)
        self._waiting.append(join(rows[start:]))
        self._release()
        settled, self._settled, self.astray = self._settled, [], self._trail.reckoning
        return join(*settled) if settled else rows[:0]

    def flush(self) -> Rows | None:
        """The rows that wait, if there are any. Later ones are taken to follow a gap."""
        if not self._waiting:
            return None
        self._end_trail(self._waiting[-1][-1:], 0, 0)
        return self._settled.pop()

    def _events(self, rows: Rows) -> Iterator[tuple[Any, ...]]:
        """The rows that bring a new position or follow a gap, as plain numbers.

        Each has its index, the time before it, and its step from there if that is unusual.
        """
        time, given = rows["time"], rows["lat"] + 1j * rows["lon"]
        fresh = ~np.isnan(given) & (given != np.concatenate([[self._given], given[:-1]]))
        ticks = np.concatenate([[self._tick], np.floor(time[fresh] * _MOST_FIXES_PER_S)])
        fresh[fresh.copy()] = ticks[1:] != ticks[:-1]
        times = np.concatenate([self._times, time])
        self._given, self._tick, self._times = given[-1], ticks[-1], times[-2:]
        steps = times[1:] - times[:-1]
        steps = steps[1:] * ((steps[1:] < 0) | (steps[1:] > 2 * steps[:-1]))
        gap = (steps < 0) | (steps > PATIENCE_S[0])
        at = (fresh | gap).nonzero()[0]
        columns = times[1:], steps, gap, fresh, time, rows["known"], rows["lat"], rows["lon"]
        table = at, *(each[at] for each in columns), *metres_per_degree(rows["lat"][at])
        return zip(*(each.tolist() for each in table), strict=True)

    def _next_fix(
        self, time: float, known: float, lat: float, lon: float, per_lat: float, per_lon: float
    ) -> Fix:
        last = self._fix or Fix(time, lat, lon, 0j, known)
        east = (lon - last.lon + 180) % 360 - 180
        step = complex((lat - last.lat) * per_lat, east * per_lon)
        return Fix(time, lat, last.lon + east, last.place + step, known)

    def _renew(self, time: float) -> None:
        """The wait for a fix starts again with each fix, and with each gap in the rows."""
        self._intervals.append(time - self._renewed)
        patience = 3 * max(self._intervals) + self._settings.layback_m / _TOW_MPS
        self._renewed = time
        self._deadline = time + min(max(patience, PATIENCE_S[0]), PATIENCE_S[1])

    def _end_trail(self, rows: Rows, start: int, latest: int) -> int:
        """Ends it at the first row past the deadline, or at ``latest``, and returns that row."""
        stop = start + count_before(rows["time"][start:latest] > self._deadline)
        self._waiting.append(rows[start:stop])
        self._trail.close(rows["known"][stop])
        self._deadline = math.inf
        self._release()
        return stop

    def _release(self) -> None:
        settled = self._trail.settled_time
        if len(self._waiting[0]) and self._waiting[0]["time"][0] > settled:
            return
        rows = join(*self._waiting)
        count = int(np.count_nonzero(rows["time"] <= settled))
        self._waiting = [rows[count:]] if count < len(rows) else []
        if count:
            self._locate(rows[:count])
            self._settled.append(rows[:count])

    def _locate(self, rows: Rows) -> None:
        settings, rest_mps = self._settings, self._manoeuvres.rest_mps
        speed, course = self._trail.locate(rows)
        given = rows["speed"]
        speed = np.where((given >= rest_mps) | np.isnan(speed), given, speed)
        if not settings.layback_m:
            course = np.where(np.isnan(rows["course"]), course, rows["course"])
        rows["speed"], rows["course"] = speed, course
        rows["heading"] = np.where(
            (rows["heading"] == 0) | np.isnan(course), rows["heading"], course
        )
        offset = np.nan_to_num(complex(*settings.offset_m[:2]) * np.exp(1j * course))
        rows["lat"], rows["lon"] = displace(rows["lat"], rows["lon"], offset.real, offset.imag)
        # A position that has never changed may be frozen. Only a set speed says that it is.
        unmoved = np.isnan(speed) & ~np.isnan(rows["lat"]) & (settings.speed_mps is None)
        rows["flags"][unmoved | (speed < rest_mps)] |= STOPPED
