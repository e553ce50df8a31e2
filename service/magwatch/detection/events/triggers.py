"""Triggers: the windows that may hold a pass."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold

_ROUGH = 0.85
"""A table of angles gives at least this share of a statistic. Near the threshold it is refined."""

TRIGGER = np.dtype(
    [("index", int), ("end", int)]
    + [(name, float) for name in ("centre", "samples", "statistic", "threshold", "excess")]
)
"""``index`` is the template's, ``threshold`` allows for the local power, and ``excess`` is the
statistic over it."""


@dataclass(frozen=True)
class HoldOff:
    """Around rows ``first`` to ``last``, a statistic below ``level`` is nothing new."""

    first: float
    last: float
    level: float

    def covers(self, triggers: np.ndarray) -> np.ndarray:
        reach = 2 * triggers["samples"]
        near = (triggers["centre"] > self.first - reach) & (triggers["centre"] < self.last + reach)
        return np.asarray(near & (triggers["statistic"] < self.level))


def scan(
    matched: MatchedFilter,
    threshold: Threshold,
    start: int,
    stop: int,
    *,
    causal: bool,
    screened: bool = True,
) -> np.ndarray:
    """The windows that end after row ``start`` and could pass the threshold, or all of them.

    If ``causal`` they end by ``stop``. Otherwise their centres lie no later than just after it.
    """
    found = [np.empty(0, TRIGGER)]
    for index, template in enumerate(matched.bank.templates):
        ends = template.ends(start, stop + (template.half + template.stride) * (not causal))
        if not len(ends):
            continue
        z, floor = matched.reduce(index, ends), threshold.lowest[index]
        statistics = template.cone.statistic(z, np.inf, floor * screened)
        if len(high := np.flatnonzero(statistics >= _ROUGH * floor * screened)):
            local = LocalPower.around(matched, index, ends[high], z[high], causal=causal)
            part = np.empty(len(high), TRIGGER)
            part["index"], part["end"], part["samples"] = index, ends[high], template.samples
            part["centre"] = ends[high] - template.half - 0.5
            part["threshold"] = threshold.levels[index] * threshold.power(index, local)
            rough = statistics[high] / part["threshold"]
            if len(close := high[(rough > _ROUGH) & (rough < 1 / _ROUGH)]):
                statistics[close] = template.cone.statistic(z[close])
            part["statistic"] = statistics[high]
            part["excess"] = statistics[high] / part["threshold"]
            found.append(part)
    return np.concatenate(found)


def worth_fitting(triggers: np.ndarray, held: list[HoldOff]) -> np.ndarray:
    """Those that pass the threshold, and are not held off."""
    kept = triggers["excess"] > 1
    for hold_off in held if kept.any() else ():
        kept &= ~hold_off.covers(triggers)
    return np.asarray(triggers[kept])
