"""The ends of wide turns.

A steady arc can be searched. Where it meets a line, the curvature of the path jumps, and that of
the field with it: by the ground's gradient across the track, which no line has measured.
"""

import cmath
import math
from collections import deque

from magwatch.conditioning.navigation.manoeuvres import LONGEST_WAIT_S, SHARP, Fix, RunningMedian
from magwatch.conditioning.rows import STOPPED, TURNING

_SLACK = math.radians(2)


class Curves:
    """Page's cumulative sum of the change of course, less an allowance for each metre.

    A turn starts where the sum leaves zero and ends where it peaks, if it reaches 30°. The
    allowance is the curvature of ``radius_m``, or three times that of the usual wander.
    """

    def __init__(self, radius_m: float) -> None:
        self._radius_m, self._wander = radius_m, RunningMedian(255, [0.0] * 8)
        self._recent: deque[Fix] = deque(maxlen=8)
        self._held: list[Fix] = []
        self._sense = self._sum = self._peak = self._peak_m = 0.0
        self._turning = False

    def add(self, fix: Fix, chord_m: float) -> list[Fix]:
        """Takes the next fix, and returns those that it settles."""
        self._held.append(fix)
        recent, turning = self._recent, self._turning
        if fix.flags == STOPPED or (recent and fix.run_m <= recent[-1].run_m):
            return self.close()
        recent.append(fix)
        if len(recent) < 2:
            return self._release()
        step, leg_m = _turn(recent[-2], fix)
        self._wander.add(abs(_turn(recent[0], fix)[0]) / (fix.run_m - recent[0].run_m))
        self._sense = self._sense or math.copysign(1, step)
        allowance = max(1 / self._radius_m, 0 if turning else 3 * self._wander.value)
        self._sum += self._sense * step - allowance * leg_m
        first, span_m = self._held[0], 2 * max(chord_m, leg_m)
        if self._sum > self._peak:
            self._peak, self._peak_m = self._sum, fix.run_m
        if turning and self._sum < self._peak - _SLACK:
            self._flag(self._peak_m - span_m, self._peak_m)
            return self._release()
        if not turning and abs(_turn(first, fix)[0]) > SHARP:
            self._turning = True
            self._flag(first.run_m, fix.run_m if fix.flags else first.run_m + span_m)
        if self._sum <= 0 or fix.time - first.time > LONGEST_WAIT_S:
            return self._release()
        passed = sum(each.run_m < self._peak_m - span_m for each in self._held) if turning else 0
        settled, self._held = self._held[:passed], self._held[passed:]
        return settled

    def close(self) -> list[Fix]:
        """Settles all fixes."""
        self._recent.clear()
        return self._release()

    def _flag(self, start_m: float, stop_m: float) -> None:
        """Flags an end of a turn, unless it was sharp enough to be flagged already."""
        fixes = [fix for fix in self._held if start_m <= fix.run_m <= stop_m]
        if not any(fix.flags for fix in fixes):
            for fix in fixes:
                fix.flags = int(TURNING)

    def _release(self) -> list[Fix]:
        settled, self._held = self._held, []
        self._sense = self._sum = self._peak = 0.0
        self._turning = False
        return settled


def _turn(early: Fix, late: Fix) -> tuple[float, float]:
    return cmath.phase(late.velocity * early.velocity.conjugate()), late.run_m - early.run_m
