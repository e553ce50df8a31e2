"""The heading error, learnt under way from the course alone."""

import numpy as np

from magwatch.conditioning.compensation.adaptive import AdaptiveCompensation
from magwatch.conditioning.rows import DEAD_RECKONED, STOPPED, TURNING, Rows, flagged
from magwatch.conditioning.timing.pace import Pace

_GROUPS = np.array([0, 0, 1, 1])
_WIDEST_NT = 1.0
"""Of the priors. Wider ones let the course stand in for the ground's gradient across the line, and
then turn every error of the course into an anomaly."""
_ARC, _ARC_SCALES = np.radians(30), 4
"""A course that changes by so much within so many longest time scales is on an arc."""


class HeadingCompensator:
    """Subtracts a cos ψ + b sin ψ + c cos 2ψ + d sin 2ψ from each channel, with ψ the course.

    The first harmonic is the platform's permanent field, the second its induced field. Only
    wander teaches them: on an arc the ground's gradient is a harmonic of the course too.
    """

    def __init__(self, channels: int, pace: Pace) -> None:
        self._regressions = [
            AdaptiveCompensation(_GROUPS, pace, _WIDEST_NT) for _ in range(channels)
        ]
        self._earlier = np.full(_ARC_SCALES * pace.longest * pace.factor, np.nan)
        self._begun = False

    def __call__(self, rows: Rows) -> Rows:
        course = rows["course"]
        self._begun = self._begun or not np.isnan(course).all()
        if not self._begun:
            return rows
        earlier, self._earlier = np.split(np.append(self._earlier, course), [len(rows)])
        unsure = flagged(rows, TURNING | STOPPED | DEAD_RECKONED)
        unsure |= np.cos(course - earlier) < np.cos(_ARC)
        terms = np.column_stack([wave(n * course) for n in (1, 2) for wave in (np.cos, np.sin)])
        for channel, regression in enumerate(self._regressions):
            rows["values"][:, channel] -= regression(rows["values"][:, channel], terms, unsure)
        return rows
