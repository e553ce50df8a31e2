"""The time from each sample to the next, by the instrument's own reckoning."""

import math

import numpy as np

from magwatch_adapters.samples import Floats, Samples

_COUNTERS = ("uptime", "sequence")


class StepCounter:
    """Follows ``uptime`` where there is one, and else counts samples at ``rate_hz``.

    A counter that wraps, restarts or is garbled advances by one usual step. After one wild count
    the time returns to where it would have been.
    """

    def __init__(self, rate_hz: float | None) -> None:
        self._rate_hz = rate_hz
        self._last = np.full(2, math.nan)
        self._last_step_s = 0.0
        self._usual_s = 1 / rate_hz if rate_hz else 0.0

    def steps_s(self, samples: Samples, longest_s: float = math.inf) -> Floats | None:
        """None if nothing tells. An uptime step beyond ``longest_s`` is not believed."""
        if "uptime" in samples.columns:
            ticks_s = samples.columns["uptime"]
        elif self._rate_hz:
            ticks_s, longest_s = samples.column("sequence") / self._rate_hz, math.inf
        else:
            return None
        ticks_s = np.concatenate((self._last, ticks_s))
        self._last = ticks_s[-2:]
        before, steps, both = (
            np.diff(ticks_s[:-1]),
            np.diff(ticks_s[1:]),
            ticks_s[2:] - ticks_s[:-2],
        )
        returns = ((before < 0) != (steps < 0)) & (both >= 0) & (both < np.abs(before))
        sound = (steps >= 0) & (steps <= longest_s) & ~returns
        usual = np.concatenate(([self._usual_s], steps))
        if not sound.all():
            usual = usual[np.maximum.accumulate(np.append(True, sound) * np.arange(len(usual)))]
            steps = usual[1:].copy()
            steps[returns] = (both - np.append(self._last_step_s, steps[:-1]))[returns]
        self._last_step_s = steps[-1]
        self._usual_s = usual[-1] if "uptime" in samples.columns else self._usual_s
        return steps


def with_time(samples: Samples, time: Floats | None) -> Samples:
    """The block with ``time``, if there is one, in place of its counters."""
    columns = {name: each for name, each in samples.columns.items() if name not in _COUNTERS}
    return Samples(columns if time is None else {**columns, "time": time}, samples.rejected)
