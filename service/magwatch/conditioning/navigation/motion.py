"""How the platform moved over a stretch of rows."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from magwatch.conditioning.rows import STOPPED, TURNING, Rows, flagged
from magwatch_adapters.samples import Floats

_LEGS = 3
_TURN = np.radians(15)
_SPEED_CHANGE = 1.25


@dataclass(frozen=True)
class Motion:
    """Speed and course on consecutive legs. Stops count for neither, and turns for no speed."""

    speeds_mps: Floats
    courses: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Motion":
        speeds = rows["speed"][~(flagged(rows, TURNING | STOPPED) | np.isnan(rows["speed"]))]
        courses = rows["course"][~(flagged(rows, STOPPED) | np.isnan(rows["course"]))]
        legs = _leg_means(np.exp(1j * courses))
        turns = np.angle(legs * np.append(1, legs[:-1]).conj())
        return cls(_leg_means(speeds), turns.cumsum())

    @property
    def speed_mps(self) -> float | None:
        return median(self.speeds_mps.tolist()) if len(self.speeds_mps) else None

    @property
    def course(self) -> float | None:
        return median(self.courses.tolist()) if len(self.courses) else None

    @property
    def unsteadiness(self) -> str | None:
        """How the track departs from a straight line at constant speed, if it does."""
        if len(self.courses) and np.ptp(self.courses) > _TURN:
            return "the platform is turning"
        if len(self.speeds_mps) and self.speeds_mps.max() > _SPEED_CHANGE * self.speeds_mps.min():
            return "the speed is changing"
        return None


def position_at(rows: Rows, place: float) -> tuple[float, float] | None:
    """Latitude and longitude at a fractional row."""
    place = min(max(place, 0), len(rows) - 1)
    first, second = rows[[math.floor(place), math.ceil(place)]]
    lat = first["lat"] + place % 1 * (second["lat"] - first["lat"])
    lon = first["lon"] + place % 1 * ((second["lon"] - first["lon"] + 180) % 360 - 180)
    return None if np.isnan(lat + lon) else (float(lat), float((lon + 180) % 360 - 180))


def _leg_means(values: NDArray[Any]) -> NDArray[Any]:
    length = len(values) // _LEGS
    legs = values[-length * _LEGS :].reshape(_LEGS, length) if length else values[:, None]
    return np.asarray(legs.mean(axis=1))
