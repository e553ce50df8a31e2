"""Triggers: the windows that may hold a pass."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import join
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold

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
        z, cone = matched.reduce(index, ends), template.cone
        floor, sure = threshold.lowest[index] * screened, 1 - cone.shortfall
        long = (np.einsum("wd,wd->w", z, z) >= floor).nonzero()[0]  # Λ ≤ ‖z‖²
        if not len(long):
            continue
        statistics = cone.estimate(z[long])
        if not (likely := statistics >= sure * floor).any():
            continue
        ends, z, statistics = ends[long[likely]], z[long[likely]], statistics[likely]
        local = LocalPower.around(matched, index, ends, z, causal=causal)
        levels = threshold.levels[index] * threshold.power(index, local)
        if (
            cone.shortfall
            and (unsure := (sure * levels < statistics) & (statistics <= levels)).any()
        ):
            statistics[unsure] = cone.statistic(z[unsure])
        part = np.empty(len(ends), TRIGGER)
        part["index"], part["end"], part["centre"] = index, ends, ends - (template.half + 0.5)
        part["samples"], part["statistic"] = template.samples, statistics
        part["threshold"], part["excess"] = levels, statistics / levels
        found.append(part)
    return join(*found)


def worth_fitting(triggers: np.ndarray, held: list[HoldOff]) -> np.ndarray:
    """Those that pass the threshold, and are not held off."""
    kept = triggers["excess"] > 1
    for hold_off in held if kept.any() else ():
        kept &= ~hold_off.covers(triggers)
    return np.asarray(triggers[kept])
