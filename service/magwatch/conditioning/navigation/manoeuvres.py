"""Turns and stops, found in a series of fixes. Places and velocities are north + i east.

At each fix the velocity over a short chord ahead is compared with that over a chord behind. The
logarithm of their ratio is the bend: its imaginary part is the change of course, its real part
the change of speed. A run of bends is a manoeuvre, from its first fix to its last, if it adds up
to 30° or to a factor of 1.7. Smaller runs are wander.
"""

import cmath
import math
from bisect import insort
from collections import deque
from dataclasses import dataclass

from magwatch.conditioning.rows import STOPPED, TURNING
from magwatch.settings import DetectorSettings

SHARP = math.radians(30)
_TURNING, _STOPPED = int(TURNING), int(STOPPED)
_WIDEST_TURN = 4.0
"""Its radius, over the geometric mean of the ranges."""
_LONGEST_CHORD_S = 10.0
LONGEST_WAIT_S = 30.0
_PAUSE_S = 1.2
"""Fixes at 1 Hz that a logger has interpolated run straight for a second, even in a turn."""
_ADRIFT, _CRUISE_FADES_S = 0.15, 300.0
"""Below this share of its recent cruising speed, the platform is not under way."""


@dataclass(slots=True)
class Fix:
    """``run_m`` is the distance travelled, and ``known`` the time by which the rest was settled."""

    time: float
    lat: float
    lon: float
    place: complex
    known: float
    run_m: float = 0.0
    behind: complex = 0j
    ahead: complex = 0j
    velocity: complex = complex(math.nan)
    flags: int = 0

    def velocity_to(self, later: "Fix") -> complex:
        return (later.place - self.place) / (later.time - self.time)


class RunningMedian:
    """Of the last ``length`` values, which at first are ``start``."""

    def __init__(self, length: int, start: list[float]) -> None:
        self._length, self._recent, self._sorted = length, deque(start), sorted(start)
        self.value = self._sorted[len(start) // 2]

    def add(self, value: float) -> None:
        self._recent.append(value)
        insort(self._sorted, value)
        if len(self._recent) > self._length:
            self._sorted.remove(self._recent.popleft())
        self.value = self._sorted[len(self._sorted) // 2]


class Manoeuvres:
    """Gives fixes their velocity and flags, and keeps them until those are settled."""

    def __init__(self, settings: DetectorSettings) -> None:
        near_m, far_m = settings.range_m
        self._radius_m = _WIDEST_TURN * math.sqrt(near_m * far_m)
        self.chord_m = self._shortest_chord_m = max(near_m / 2, 1.0)
        self._cruise_mps = (settings.speed_span_mps or (0.0,))[0]
        self.rest_mps = min(0.1, self._cruise_mps / 4 or math.inf)
        self._jitter_m, self._usual_bend = RunningMedian(31, [0.0]), RunningMedian(255, [0.0] * 8)
        self._fixes: list[Fix] = []
        self._next = 0
        self._held: list[Fix] = []
        self._last_bend_time, self._flag = -math.inf, 0

    @property
    def jitter_m(self) -> float:
        """How far a fix usually lies from the line between its neighbours."""
        return self._jitter_m.value

    def add(self, fix: Fix) -> list[Fix]:
        """Takes the next fix, and returns those that it settles."""
        fixes = self._fixes
        fixes.append(fix)
        if len(fixes) == 1:  # With no chord behind it, it may be part of any run that follows.
            self._last_bend_time = fix.time
        if len(fixes) < 3:
            return []
        first, middle = fixes[-3:-1]
        expected = first.place + first.velocity_to(fix) * (middle.time - first.time)
        self._jitter_m.add(abs(middle.place - expected))
        # Over this chord, the widest turn bends three times as much as the jitter does.
        self.chord_m = max(self._shortest_chord_m, (5 * self.jitter_m * self._radius_m) ** 0.5)
        settled = []
        while self._spans_chord(fixes[self._next], fix):
            settled += self._judge_next()
        return settled

    def close(self) -> list[Fix]:
        """Settles all fixes. Those that come later have no bearing on them."""
        settled = []
        while self._next < len(self._fixes) > 1:
            settled += self._judge_next()
        for fix in self._held:
            fix.flags = self._flag
        settled = settled + self._release() if len(self._fixes) > 1 else self._fixes
        self._fixes, self._next = [], 0
        return settled

    def _spans_chord(self, early: Fix, late: Fix) -> bool:
        return (
            late.run_m - early.run_m >= self.chord_m or late.time - early.time >= _LONGEST_CHORD_S
        )

    def _judge_next(self) -> list[Fix]:
        fixes = self._fixes
        while self._next > 1 and self._spans_chord(fixes[1], fixes[self._next]):
            del fixes[0]
            self._next -= 1
        first, before, fix = fixes[0], fixes[max(self._next - 1, 0)], fixes[self._next]
        last = next((f for f in fixes[self._next :] if self._spans_chord(fix, f)), fixes[-1])
        self._next += 1
        fix.behind = first.velocity_to(last if fix is first else fix)
        fix.ahead = fix.behind if fix is last else fix.velocity_to(last)
        fix.velocity = (fix.behind + fix.ahead) / 2
        self._cruise_mps *= math.exp((before.time - fix.time) / _CRUISE_FADES_S)
        blur_mps = 3 * self.jitter_m / _LONGEST_CHORD_S
        slowest_mps = max(self.rest_mps, blur_mps, _ADRIFT * self._cruise_mps)
        if min(abs(fix.behind), abs(fix.ahead)) < slowest_mps:
            return self._confirm(fix, _STOPPED)
        return self._follow(fix)

    def _follow(self, fix: Fix) -> list[Fix]:
        """Adds a fix that is under way to the run of bends, or ends the run."""
        bend = cmath.log(fix.ahead / fix.behind)
        noticeable = max(self.chord_m / self._radius_m, 3 * self._usual_bend.value)
        self._usual_bend.add(abs(bend))
        if abs(bend) < noticeable:
            self._cruise_mps = max(self._cruise_mps, abs(fix.velocity))
            self._held.append(fix)
            return self._release() if fix.time - self._last_bend_time > _PAUSE_S else []
        self._last_bend_time = fix.time
        if self._flag:
            return self._confirm(fix, _TURNING if abs(bend.imag) > noticeable else 0)
        start = self._held[0] if self._held else fix
        change = cmath.log(fix.ahead / start.behind)
        if abs(change) > max(SHARP, 1.5 * noticeable):
            return self._confirm(fix, _TURNING if abs(change.imag) > SHARP / 2 else _STOPPED)
        self._held.append(fix)
        return [self._held.pop(0)] if fix.time - start.time > LONGEST_WAIT_S else []

    def _confirm(self, fix: Fix, flag: int) -> list[Fix]:
        """Flags a fix and those held before it. Chords that leave the manoeuvre give their
        velocities, so that it does not spoil the line on either side."""
        settled, self._held = [*self._held, fix], []
        for each in settled:
            each.flags = flag | self._flag
            each.velocity = each.behind if each is settled[0] and not self._flag else each.ahead
        self._last_bend_time, self._flag = fix.time, fix.flags
        return settled

    def _release(self) -> list[Fix]:
        settled, self._held = self._held, []
        self._last_bend_time, self._flag = -math.inf, 0
        return settled
