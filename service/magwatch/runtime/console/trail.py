"""Where a sensor has been: the searched track, and the positions that are ahead of it."""

import math
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from magwatch.messages import Position, Status, Track
from magwatch.report.legs import LEG, LegMaker, Legs
from magwatch.survey.places import Plane

MAX_FIXES = 4000
MAX_LEGS = 100_000
_FIXES_PER_FAR_RANGE = 8


class _Fix(NamedTuple):
    revision: int
    time_s: float
    position: Position


class Trail:
    """Keeps the newest ``MAX_LEGS`` legs and ``MAX_FIXES`` positions."""

    def __init__(self, target_moment_am2: float | None, next_revision: Callable[[], int]) -> None:
        self._target_moment_am2 = target_moment_am2
        self._next_revision = next_revision
        self._maker = LegMaker(target_moment_am2)
        # Legs come a few at a time, and an array for each few would take three times the memory.
        self._legs, self._revisions = bytearray(), array("q")
        self._fixes: deque[_Fix] = deque(maxlen=MAX_FIXES)

    def add_track(self, track: Track) -> None:
        self._keep(self._maker.add(track))

    def add_status(self, status: Status) -> None:
        if status.state == "stale":
            self._keep(self._maker.flush())
        if status.position is None:
            return
        time_s = status.time.timestamp() if status.time else math.inf
        spacing_m = status.weakest[-1].range_m / _FIXES_PER_FAR_RANGE if status.weakest else 1.0
        last = self._fixes[-1].position if self._fixes else None
        if last is None or abs(Plane.at(last).of(status.position)) >= spacing_m:
            self._fixes.append(_Fix(self._next_revision(), time_s, status.position))

    def since(self, revision: int) -> dict[str, object]:
        legs = self._legs_from(bisect_right(self._revisions, revision))
        searched_s = self._legs_from(-1)["time"][0] if self._legs else -math.inf
        ahead = takewhile(lambda fix: fix.time_s > searched_s, reversed(self._fixes))
        columns = [
            *(legs[name].round(7) for name in ("lat", "lon")),
            *(legs[name] for name in ("pen", "level")),
            *(legs[name].astype(float).round(2) for name in ("port_m", "starboard_m")),
        ]
        return {
            "target_moment_am2": self._target_moment_am2,
            "legs": np.column_stack(columns),
            "fixes": [
                (round(fix.position.lat, 7), round(fix.position.lon, 7))
                for fix in self._fixes
                if fix.revision > revision
            ],
            "fixes_ahead": sum(1 for _ in ahead),
        }

    def _keep(self, legs: Legs) -> None:
        if not len(legs):
            return
        self._legs += legs.tobytes()
        self._revisions.extend([self._next_revision()] * len(legs))
        del self._legs[: -MAX_LEGS * LEG.itemsize], self._revisions[:-MAX_LEGS]

    def _legs_from(self, index: int) -> Legs:
        return np.frombuffer(self._legs[index * LEG.itemsize :], LEG)
