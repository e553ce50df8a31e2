"""The stage that gives each row the sensor's own place, speed and course, and flags manoeuvres."""

import numpy as np

from magwatch.conditioning.navigation.manoeuvres import Fix, Manoeuvres
from magwatch.conditioning.navigation.trail import Trail
from magwatch.conditioning.rows import DEAD_RECKONED, STOPPED, Mask, Rows, join
from magwatch.physics.frames import displace, metres_per_degree
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats

_MOST_FIXES_PER_S = 16
_PATIENCE_S = (2.0, 25.0)
"""The fix is lost after three of its recent intervals, within these limits."""
_TOW_MPS = 2.0
"""A towed sensor's trail is kept for as long as its layback takes at this speed."""


class Navigator:
    """Takes rows with the antenna's last fix. A fix is fresh if it differs from the one before.

    Rows wait for one or two more fixes, and for half the nearest range. They wait longer at
    rest, and while a bend may yet prove to be a turn. Without fixes they do not wait.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings, self._manoeuvres = settings, Manoeuvres(settings)
        self._trail = Trail(self._manoeuvres, settings)
        self._trail.close(np.nan)
        self._waiting: list[Rows] = []
        self._fix: Fix | None = None
        self._given, self._tick = complex(np.nan), np.nan
        self._times, self._renewals = np.full(2, np.nan), np.full(3, -np.inf)
        self._deadline, self._lost = -np.inf, True

    @property
    def astray(self) -> bool:
        """Whether the platform has moved on from its last fix."""
        return self._lost and self._trail.reckoning

    def __call__(self, rows: Rows) -> Rows:
        """The rows that are settled, which may be none."""
        if self._settings.platform == "fixed" or not len(rows):
            return rows
        if np.isnan(self._tick) and np.isnan(rows["lat"]).all():
            rows["flags"][rows["speed"] < self._manoeuvres.rest_mps] |= STOPPED
            return rows
        fresh = self._fresh(rows)
        begins, ends, gaps = self._breaks(rows, fresh)
        done, cuts = [rows[:0]], np.flatnonzero(begins | ends).tolist()
        for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True):
            if start < stop and (begins[start] or ends[start]):
                self._trail.close(rows["known"][start])
                done += self._release()
                if begins[start]:
                    former = self._trail.end if gaps[start] else None
                    self._trail = Trail(self._manoeuvres, self._settings, former)
            self._follow(rows[start:stop], fresh[start:stop])
        return join(*done, *self._release())

    def flush(self) -> Rows | None:
        """The rows that wait, if there are any. Later ones are taken to follow a gap."""
        if not self._waiting:
            return None
        self._trail.close(self._waiting[-1]["known"][-1])
        self._deadline, self._lost = -np.inf, True
        return self._release()[0]

    def _fresh(self, rows: Rows) -> Mask:
        given = rows["lat"] + 1j * rows["lon"]
        fresh: Mask = ~np.isnan(given) & (given != np.append(self._given, given[:-1]))
        ticks = np.append(self._tick, np.floor(rows["time"][fresh] * _MOST_FIXES_PER_S))
        fresh[fresh.copy()] = ticks[1:] != ticks[:-1]
        self._given, self._tick = given[-1], ticks[-1]
        return fresh

    def _breaks(self, rows: Rows, fresh: Mask) -> tuple[Mask, Mask, Mask]:
        """The rows that begin a trail, that find the fix lost, and that follow a gap.

        The wait for a fix starts again with each fix, and with each gap in the rows themselves.
        """
        time, times = rows["time"], np.append(self._times, rows["time"])
        before, step = times[1:-1] - times[:-2], time - times[1:-1]
        heard = np.logical_or.accumulate(fresh) | (self._renewals[-1] > -np.inf)
        gap = (step < 0) | (step > np.maximum(2 * before, _PATIENCE_S[0]))
        renews = fresh | (gap & heard)
        renewals = np.append(self._renewals, time[renews])
        intervals = np.nan_to_num(renewals[1:], neginf=0) - renewals[:-1]
        recent = np.maximum(np.maximum(intervals[:-2], intervals[1:-1]), intervals[2:])
        patience = (3 * recent + self._settings.layback_m / _TOW_MPS).clip(*_PATIENCE_S)
        deadlines = np.append(self._deadline, renewals[3:] + patience)
        late = (time > deadlines[renews.cumsum() - renews]) | (step < 0)
        lost = late & ~renews
        ends = lost & ~np.append(self._lost, lost[:-1])
        rows["flags"][lost & heard] |= DEAD_RECKONED
        self._times, self._renewals = times[-2:], renewals[-3:]
        self._deadline, self._lost = deadlines[-1], lost[-1]
        return late & renews, ends, gap

    def _follow(self, rows: Rows, fresh: Mask) -> None:
        if len(rows):
            self._waiting.append(join(rows))
        columns = [rows[name][fresh] for name in ("time", "known", "lat", "lon")]
        table: Floats = np.column_stack([*columns, *metres_per_degree(columns[2])])
        for time, known, lat, lon, per_lat, per_lon in table.tolist():
            last = self._fix or Fix(time, lat, lon, 0j, known)
            east = (lon - last.lon + 180) % 360 - 180
            step = complex((lat - last.lat) * per_lat, east * per_lon)
            self._fix = Fix(time, lat, last.lon + east, last.place + step, known)
            self._trail.add(self._fix)

    def _release(self) -> list[Rows]:
        settled = self._trail.settled_time
        if not self._waiting or self._waiting[0]["time"][0] > settled:
            return []
        rows = join(*self._waiting)
        count = int(np.count_nonzero(rows["time"] <= settled))
        self._waiting = [rows[count:]] if count < len(rows) else []
        self._locate(rows[:count])
        return [rows[:count]]

    def _locate(self, rows: Rows) -> None:
        settings, rest_mps = self._settings, self._manoeuvres.rest_mps
        lapsed = np.isnan(rows["lat"]) & ((rows["flags"] & DEAD_RECKONED) > 0)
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
        rows["lat"][lapsed] = rows["lon"][lapsed] = np.nan
        # A position that has never changed may be frozen. Only a set speed says that it is.
        unmoved = np.isnan(speed) & ~np.isnan(rows["lat"]) & (settings.speed_mps is None)
        rows["flags"][unmoved | (speed < rest_mps)] |= STOPPED
