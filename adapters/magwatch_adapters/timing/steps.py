"""The time from each sample to the next, by the instrument's own reckoning."""

import math

import numpy as np

from magwatch_adapters.samples import Floats, Samples

_COUNTERS = ("uptime", "sequence")


class StepCounter:
    """Follows ``uptime`` where there is one, and else counts samples at ``rate_hz``.

    A counter that wraps, restarts or is garbled advances by one usual step.
    """

    def __init__(self, rate_hz: float | None) -> None:
        self._rate_hz = rate_hz
        self._last = math.nan
        self._usual_s = 1 / rate_hz if rate_hz else 0.0

    def steps_s(self, samples: Samples, longest_s: float = math.inf) -> Floats | None:
        """None if nothing tells. An uptime step beyond ``longest_s`` is not believed."""
        if "uptime" in samples.columns:
            ticks_s = samples.columns["uptime"]
        elif self._rate_hz:
            ticks_s, longest_s = samples.column("sequence") / self._rate_hz, math.inf
        else:
            return None
        steps = np.diff(ticks_s, prepend=self._last)
        self._last = ticks_s[-1]
        sound = (steps >= 0) & (steps <= longest_s)
        if not sound.all():
            last_sound = np.maximum.accumulate(np.where(sound, np.arange(1, len(steps) + 1), 0))
            steps = np.concatenate(([self._usual_s], steps))[last_sound]
        self._usual_s = steps[-1] if "uptime" in samples.columns else self._usual_s
        return steps


def with_time(samples: Samples, time: Floats | None) -> Samples:
    """The block with ``time``, if there is one, in place of its counters."""
    columns = {name: each for name, each in samples.columns.items() if name not in _COUNTERS}
    return Samples(columns if time is None else {**columns, "time": time}, samples.rejected)
