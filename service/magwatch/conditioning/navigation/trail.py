"""The path that one unbroken series of fixes traces, and the sensor's place on it."""

import cmath
import math
from dataclasses import replace

import numpy as np

from magwatch.conditioning.navigation.curves import Curves
from magwatch.conditioning.navigation.fixes import FIX_LASTS_S
from magwatch.conditioning.navigation.manoeuvres import SHARP, Fix, Manoeuvres
from magwatch.conditioning.rows import DEAD_RECKONED, STOPPED, TURNING, Rows
from magwatch.physics.frames import metres_per_degree
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats

PATIENCE_S = (2.0, 25.0)
"""The least and the most that a fix is waited for."""
_LONGEST_LEG_S = 1.0
_SCATTER_M, _HARDEST_MPS2 = 5.0, 10.0
_RUN_ON_S = 1e4
"""The path is drawn straight on for so long before its first fix and after its last."""
_MARGIN = 0.2
"""A manoeuvre is flagged over this share of the legs that lead into it and out of it."""
_CUTTING = 0.1
"""A towed sensor may be turning this share of the layback before or after the boat's place."""
_VEER = 0.05
"""How far a line may stray, for each metre that was not seen."""
_WIDEST_CURVE = 25.0
"""Its radius, over the geometric mean of the ranges."""
_MOST_FIXES = 4096


class Trail:
    """Keeps a fix every half chord, and as many of them as a towed sensor has yet to pass."""

    def __init__(
        self,
        manoeuvres: Manoeuvres,
        settings: DetectorSettings,
        former: Fix | None = None,
        *,
        doubted: bool = False,
    ) -> None:
        """``former`` is the last fix before a gap or a jump. A jump makes it ``doubted``."""
        self._manoeuvres, self._settings = manoeuvres, settings
        self._curves = Curves(_WIDEST_CURVE * math.sqrt(math.prod(settings.range_m)))
        self._former, self._doubted_s = former, FIX_LASTS_S if doubted else -math.inf
        self._first_time = self._last_time = self._due = self._speed_mps = math.nan
        self._newest: Fix | None = None
        self._milestone: Fix | None = None
        self._fixes: list[Fix] = []
        self._stray: complex = math.inf
        self.closed = False
        self.end: Fix | None = None
        """The last fix, once there are no more."""
        self.settled_time = -math.inf
        """Rows up to this time can be located."""

    @property
    def reckoning(self) -> bool:
        """Whether the fixes ended while the platform was under way."""
        return self.end is not None and np.abs(self.end.velocity) > 0

    def passes_over(self, time: float) -> bool:
        """Notes a fix that comes too soon to be kept, which spares the work of placing it."""
        if time < self._due:
            self._last_time = time
        return time < self._due

    def is_beyond_reach(self, fix: Fix) -> bool:
        """Whether no platform could have got there from this speed, or it follows such a fix."""
        newest = self._newest or fix
        seconds = abs(fix.time - newest.time)
        reach_m = _SCATTER_M + (3 * self._speed_mps + _HARDEST_MPS2 * seconds / 2) * seconds
        reach_m = min(reach_m + 10 * self._manoeuvres.jitter_m, abs(fix.place - self._stray))
        wild = abs(fix.place - newest.place) > reach_m
        self._stray = fix.place if wild else math.inf
        return wild

    def falls_short(self, fix: Fix, leap_s: float) -> bool:
        """Whether the platform has not moved on while the stamps leapt: the clock was set."""
        if not (self._newest and leap_s > _LONGEST_LEG_S / 3):
            return False
        seconds = fix.time - self._newest.time - leap_s / 2
        moved_m = abs(fix.place - self._newest.place) + 3 * self._manoeuvres.jitter_m
        return moved_m < self._speed_mps * seconds

    def add(self, fix: Fix) -> None:
        newest, milestone, self._last_time = self._newest or fix, self._milestone or fix, fix.time
        # Measured from a fix half a chord back, so that jitter at rest adds no distance.
        moved_m = abs(fix.place - milestone.place)
        if fix is newest or moved_m >= self._manoeuvres.chord_m / 2:
            self._milestone = fix
        elif fix.time - newest.time < _LONGEST_LEG_S:
            return
        if fix is newest:
            self._first_time = fix.time
        else:
            self._speed_mps = abs(newest.velocity_to(fix))
            soonest_s = 0.45 * self._manoeuvres.chord_m / (self._speed_mps + 1e-9)
            self._due = fix.time + min(soonest_s, _LONGEST_LEG_S)
        fix.run_m, self._newest = max(newest.run_m, milestone.run_m + moved_m), fix
        self._settle(self._curved(self._manoeuvres.add(fix)), fix.known)

    def close(self, known: float) -> None:
        """Goes on by dead reckoning, or stays put if the platform was coming to a halt."""
        self._settle(self._curved(self._manoeuvres.close()) + self._curves.close(), known)
        if self._fixes and not self.closed:
            last = self._fixes[-1]
            velocity = 0j if last.flags & int(STOPPED) else last.velocity
            self.end = replace(last, velocity=velocity, known=known, flags=0)
            self._fixes += [self.end, _run_on(self.end, _RUN_ON_S)]
        self.closed, self.settled_time = True, math.inf

    def locate(self, rows: Rows) -> tuple[Floats, Floats]:
        """Writes positions and flags; returns the platform's speed and the sensor's course."""
        if not self._fixes:
            rows["flags"][~np.isnan(rows["lat"])] |= DEAD_RECKONED
            return np.full(len(rows), np.nan), np.full(len(rows), np.nan)
        if self._former and not self._continues(self._former, self._fixes[1]):
            rows["flags"][0] |= TURNING
        self._former, time = None, rows["time"]
        table = [(f.time, f.lat, f.lon, f.run_m, f.known, f.flags) for f in self._fixes]
        times, lats, lons, runs_m, known, flags = np.array(table).T
        velocities = np.array([fix.velocity for fix in self._fixes])
        turning, stopped = (flags.astype(int) & flag > 0 for flag in (TURNING, STOPPED))
        rows["known"] = np.maximum(rows["known"], known[np.searchsorted(times[:-1], time)])
        axis, at, slack_m = times, time, _CUTTING * self._settings.layback_m
        if slack_m:
            axis, at = runs_m, np.interp(time, times, runs_m) - self._settings.layback_m
            passed, coming = np.searchsorted(runs_m[turning], [at - slack_m, at + slack_m])
            rows["flags"][coming > passed] |= TURNING
        rows["flags"][np.interp(at, axis, turning) > 1 - _MARGIN] |= TURNING
        rows["flags"][np.interp(time, times, stopped) > 1 - _MARGIN] |= STOPPED
        overdue = time > self._last_time + PATIENCE_S[0]
        rows["flags"][overdue | (time < self._first_time + self._doubted_s)] |= DEAD_RECKONED
        lapsed = overdue & np.isnan(rows["lat"])
        if self.reckoning and self.end:
            lapsed |= time > self.end.time + FIX_LASTS_S
        rows["lat"], rows["lon"] = np.interp(at, axis, lats), np.interp(at, axis, lons)
        rows["lat"][lapsed] = rows["lon"][lapsed] = np.nan
        needed = max(np.searchsorted(axis[:-1], at[-1] - slack_m), len(axis) - _MOST_FIXES, 1)
        del self._fixes[: min(needed, np.searchsorted(times[:-1], time[-1])) - 1]
        course = np.angle(np.interp(at, axis, velocities))
        return np.interp(time, times, np.abs(velocities)), course

    def _continues(self, last: Fix, first: Fix) -> bool:
        """Whether a fix is on the same line and course as one before a break."""
        along = cmath.exp(-1j * cmath.phase(last.velocity))
        moved = (first.place - last.place) * along
        aside = abs(moved.imag) > self._settings.range_m[0] + _VEER * moved.real
        return not (aside or abs(cmath.phase(first.velocity * along)) > SHARP)

    def _curved(self, fixes: list[Fix]) -> list[Fix]:
        return [each for fix in fixes for each in self._curves.add(fix, self._manoeuvres.chord_m)]

    def _settle(self, fixes: list[Fix], known: float) -> None:
        for fix in fixes:
            fix.known, self.settled_time = known, fix.time
            self._fixes += [fix] if self._fixes else [_run_on(fix, -_RUN_ON_S), fix]


def _run_on(fix: Fix, seconds: float) -> Fix:
    step = complex(np.nan_to_num(fix.velocity)) * seconds
    per_lat, per_lon = metres_per_degree(fix.lat)
    lat, lon = fix.lat + step.real / float(per_lat), fix.lon + step.imag / float(per_lon)
    run_m = fix.run_m + math.copysign(abs(step), seconds)
    return replace(fix, time=fix.time + seconds, lat=lat, lon=lon, run_m=run_m)
