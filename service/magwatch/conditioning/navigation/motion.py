"""How the platform moved over a stretch of rows."""

import cmath
import math
from functools import cached_property
from itertools import accumulate, pairwise
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from magwatch.conditioning.rows import STOPPED, TURNING, Rows, flagged

_LEGS = 3
_TURN = np.radians(15)
_SPEED_CHANGE = 1.25


class Motion:
    """Speed and course on consecutive legs. Stops count for neither, and turns for no speed."""

    def __init__(self, rows: Rows) -> None:
        counted = ~(flagged(rows, TURNING | STOPPED) | np.isnan(rows["speed"]))
        self._rows, self._speeds_mps = rows, _leg_means(rows["speed"][counted])

    @cached_property
    def _courses(self) -> list[float]:
        """Unwrapped."""
        courses = self._rows["course"]
        legs = _leg_means(np.exp(1j * courses[~(flagged(self._rows, STOPPED) | np.isnan(courses))]))
        return list(accumulate(cmath.phase(b * a.conjugate()) for a, b in pairwise([1, *legs])))

    @property
    def speed_mps(self) -> float | None:
        return median(self._speeds_mps) if self._speeds_mps else None

    @property
    def course(self) -> float | None:
        return median(self._courses) if self._courses else None

    @property
    def unsteadiness(self) -> str | None:
        """How the track departs from a straight line at constant speed, if it does."""
        if self._courses and max(self._courses) - min(self._courses) > _TURN:
            return "the platform is turning"
        if self._speeds_mps and max(self._speeds_mps) > _SPEED_CHANGE * min(self._speeds_mps):
            return "the speed is changing"
        return None


def position_at(rows: Rows, place: float) -> tuple[float, float] | None:
    """Latitude and longitude at a fractional row."""
    place = min(max(place, 0), len(rows) - 1)
    first, second = rows[[math.floor(place), math.ceil(place)]]
    lat = first["lat"] + place % 1 * (second["lat"] - first["lat"])
    lon = first["lon"] + place % 1 * ((second["lon"] - first["lon"] + 180) % 360 - 180)
    return None if np.isnan(lat + lon) else (float(lat), float((lon + 180) % 360 - 180))


def _leg_means(values: NDArray[Any]) -> list[Any]:
    if length := len(values) // _LEGS:
        values = values[-length * _LEGS :].reshape(_LEGS, length).sum(axis=1) / length
    return list(values.tolist())
