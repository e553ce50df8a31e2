"""How the platform moved over a stretch of rows."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import Rows
from magwatch.physics.frames import metres_per_degree
from magwatch_adapters.samples import Floats

_LEGS = 3
_SHORTEST_LEG_M = 5.0
_TURN = np.radians(15)
_SPEED_CHANGE = 1.25


@dataclass(frozen=True)
class Motion:
    """Speed and course on a few consecutive legs, from navigation or else from positions."""

    speeds_mps: Floats
    courses: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Motion":
        length = len(rows) // _LEGS
        if length < 2 or np.isnan([rows[name][-1] for name in ("speed", "course", "lat")]).all():
            return cls(np.empty(0), np.empty(0))
        legs = rows[-length * _LEGS :].reshape(_LEGS, length)
        speeds = legs["speed"].mean(axis=1)
        courses = np.angle(np.exp(1j * legs["course"]).mean(axis=1))
        # The means of half-legs, since fixes are noisy and may be held for many rows.
        first, second = legs[:, : length // 2], legs[:, -(length // 2) :]
        per_lat, per_lon = metres_per_degree(legs["lat"][:, 0])
        north = (second["lat"] - first["lat"]).mean(axis=1) * per_lat
        east = ((second["lon"] - first["lon"] + 180) % 360 - 180).mean(axis=1) * per_lon
        elapsed = (second["time"] - first["time"]).mean(axis=1)
        run = np.hypot(north, east)
        clear = (run > _SHORTEST_LEG_M) & (elapsed > 0)
        derived = np.where(
            clear, [run / np.where(clear, elapsed, 1), np.arctan2(east, north)], np.nan
        )
        speeds = np.where(np.isnan(speeds), derived[0], speeds)
        courses = np.where(np.isnan(courses), derived[1], courses)
        return cls(speeds[~np.isnan(speeds)], np.unwrap(courses[~np.isnan(courses)]))

    @property
    def speed_mps(self) -> float | None:
        return float(np.median(self.speeds_mps)) if len(self.speeds_mps) else None

    @property
    def course(self) -> float | None:
        return float(np.median(self.courses)) if len(self.courses) else None

    @property
    def unsteadiness(self) -> str | None:
        """How the track departs from a straight line at constant speed, if it does."""
        if len(self.courses) and np.ptp(self.courses) > _TURN:
            return "the platform is turning"
        if len(self.speeds_mps) and self.speeds_mps.max() > _SPEED_CHANGE * self.speeds_mps.min():
            return "the speed is changing"
        return None


def position_at(rows: Rows, place: float) -> tuple[float, float] | None:
    """Latitude and longitude at a fractional row, between the fixes on either side."""
    lat, lon = rows["lat"], rows["lon"]
    if np.isnan(lat + lon)[int(np.clip(place, 0, len(rows) - 1))]:
        return None
    moved = np.append(False, (np.diff(lat) != 0) | (np.diff(lon) != 0)) & ~np.isnan(lat + lon)
    fixes = np.flatnonzero(moved if moved.any() else ~np.isnan(lat + lon))
    east = np.interp(place, fixes, np.unwrap(lon[fixes], period=360))
    return float(np.interp(place, fixes, lat[fixes])), float((east + 180) % 360 - 180)
