"""Time for a recording, where there is no arrival clock to steer by."""

import numpy as np

from magwatch_adapters.samples import Samples
from magwatch_adapters.timing.dates import DAY_S, Calendar
from magwatch_adapters.timing.steps import StepCounter, with_time

_HALF_YEAR_S = 183 * DAY_S


class RecordedTime:
    """Gives ``time`` to blocks that have some other clock, or a ``rate_hz`` to count at.

    A recording without dates starts on the day, or in the year, that begins at ``near_s``.
    """

    def __init__(self, rate_hz: float | None, near_s: float = 0.0) -> None:
        self._calendar = Calendar()
        self._counter = StepCounter(rate_hz)
        self._dated = False
        self._start_s = near_s
        self._near_s: float | None = None
        self._elapsed_s: float | None = None

    def stamp(self, samples: Samples) -> Samples:
        if not len(samples):
            return samples
        if self._near_s is None:
            yearly = "time_of_year" in samples.columns
            self._near_s = self._start_s + (_HALF_YEAR_S if yearly else DAY_S / 2)
        samples = self._calendar.date(samples, self._near_s)
        self._dated = self._dated or "time" in samples.columns
        if self._dated:
            return with_time(samples, samples.column("time"))
        steps_s = self._counter.steps_s(samples)
        if steps_s is None:
            return with_time(samples, None)
        start_s = -steps_s[0] if self._elapsed_s is None else self._elapsed_s
        elapsed_s = np.cumsum(np.r_[start_s, steps_s])[1:]
        self._elapsed_s = elapsed_s[-1]
        return with_time(samples, self._start_s + elapsed_s)
