"""Time from the sample count, steered by the arrival clock.

Samples are taken evenly but arrive unevenly: USB adapters and networks deliver in bursts. So the
count gives the spacing, and arrivals only correct it. Delays are never negative, so the measure of
the error is the *least* lag of arrival behind stamp over a few seconds. It is met in three ways:

- drift of the instrument's clock, and small errors, by changing the spacing slightly;
- lost lines, by skipping whole intervals;
- a long lag, by holding the samples for a moment. If a backlog follows, the link had stalled and
  the count was right. If not, the instrument had paused and the time jumps.

Time never runs backwards, and a stream sent faster than real time keeps its nominal spacing.
"""

import math
import statistics
from collections import deque

import numpy as np

from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.timing.steps import with_time

_WINDOW_S = 2.0
_WINDOW_ARRIVALS = 8
_LARGEST_DRIFT = 0.06
_DRIFT_GAIN = 0.25
_SLEW_GAIN = 0.3
_FASTEST_SLEW = 0.01
_SHORTEST_SKIP_S = 0.08
_SUSPECT_LAG_S = 0.5
_SETTLE_S = 0.5
_LONGEST_HOLD_S = 3.0
_FIRST_HOLD_S = 0.05


class SampleClock:
    """Stamps are on the same clock as ``arrival_s``, which must be monotonic."""

    def __init__(self) -> None:
        self.due_s: float | None = None
        """When to call `release`, while samples are held."""
        self._last_s: float | None = None
        self._interval_s = 0.0
        self._drift = 0.0
        self._stretch = 0.0
        self._drifts = deque([0.0, 0.0], maxlen=9)
        self._held: list[tuple[Samples, Floats]] = []
        self._held_span_s = 0.0
        self._held_lag_s = math.inf
        self._held_until_s = 0.0
        self._window_start_s = 0.0
        self._window_lags_s: list[float] = []
        self._previous_lag_s = 0.0

    def stamp(self, samples: Samples, steps_s: Floats, arrival_s: float) -> Samples:
        """The samples whose time is settled. ``steps_s`` leads up to each of ``samples``."""
        self._interval_s = float(steps_s[-1]) or self._interval_s
        steps_s = steps_s * (1 + self._stretch)
        if not self._held:
            hold_s = _FIRST_HOLD_S if self._last_s is None else _LONGEST_HOLD_S
            self._held_until_s = arrival_s + hold_s
        self._held.append((samples, steps_s))
        self._held_span_s += float(steps_s.sum())
        lag_s = arrival_s - (self._last_s or 0.0) - self._held_span_s

        if self._last_s is not None and lag_s <= _SUSPECT_LAG_S:
            stamped = self._stamp_held(self._last_s)
            self._steer(lag_s, arrival_s)
            return stamped
        if lag_s < self._held_lag_s - _SHORTEST_SKIP_S:
            self.due_s = min(arrival_s + _SETTLE_S, self._held_until_s)
        self._held_lag_s = min(self._held_lag_s, lag_s)
        return self.release(arrival_s) if arrival_s >= (self.due_s or 0.0) else Samples()

    def release(self, now_s: float) -> Samples:
        """The held samples, placed after a pause."""
        if not self._held:
            return Samples()
        self._window_start_s, self._window_lags_s, self._previous_lag_s = now_s, [], 0.0
        return self._stamp_held((self._last_s or 0.0) + self._held_lag_s)

    def _stamp_held(self, after_s: float) -> Samples:
        blocks = []
        for samples, steps_s in self._held:
            time = after_s + np.cumsum(steps_s)
            after_s = float(time[-1])
            blocks.append(with_time(samples, time))
        self._last_s = after_s
        self._held, self._held_span_s, self._held_lag_s, self.due_s = [], 0.0, math.inf, None
        return blocks[0] if len(blocks) == 1 else Samples.concatenate(blocks)

    def _steer(self, lag_s: float, arrival_s: float) -> None:
        self._window_lags_s.append(lag_s)
        window_s = arrival_s - self._window_start_s
        if window_s < _WINDOW_S or len(self._window_lags_s) < _WINDOW_ARRIVALS:
            return
        lag_s = min(self._window_lags_s)
        drift = self._stretch + (lag_s - self._previous_lag_s) / window_s
        in_real_time = abs(drift) < _LARGEST_DRIFT
        if in_real_time:
            # The median leaves out the windows in which lines were lost.
            self._drifts.append(drift)
            self._drift += _DRIFT_GAIN * (statistics.median(self._drifts) - self._drift)
        if (
            self._last_s
            and self._interval_s
            and lag_s > max(0.8 * self._interval_s, _SHORTEST_SKIP_S)
        ):
            skip_s = round(lag_s / self._interval_s) * self._interval_s
            self._last_s += skip_s
            lag_s -= skip_s
        slew = _SLEW_GAIN * lag_s / window_s if in_real_time else 0.0
        self._stretch = self._drift + max(-_FASTEST_SLEW, min(slew, _FASTEST_SLEW))
        self._window_start_s, self._window_lags_s, self._previous_lag_s = arrival_s, [], lag_s
