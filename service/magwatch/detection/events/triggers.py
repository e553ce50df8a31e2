"""Triggers: the windows that may hold a pass."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import take
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.glrt.cones.base import squared_lengths
from magwatch_adapters.samples import Floats

STRONG = 4.0
"""Times the threshold. Such a pass is fitted and raised without waiting for the rows after it."""

TRIGGER = np.dtype(
    [("index", int), ("end", int)]
    + [(name, float) for name in ("centre", "samples", "statistic", "threshold", "excess", "onset")]
)
"""``index`` is the template's, ``threshold`` allows for the local power, and ``excess`` is the
statistic over it. In a causal scan, ``onset`` allows only for the power before the window, if that
is lower: a pass that is still under way fits no window, and its own misfit keeps its excess low."""


@dataclass(frozen=True)
class HoldOff:
    """Around rows ``first`` to ``last``, a statistic below ``level`` is nothing new."""

    first: float
    last: float
    level: float


def scan(
    matched: MatchedFilter,
    threshold: Threshold,
    start: int,
    stop: int,
    *,
    causal: bool,
    screened: bool = True,
    judging: bool = False,
) -> np.ndarray:
    """The windows that end after row ``start`` and could pass the threshold, or all of them.

    If ``causal`` they end by ``stop``. Otherwise their centres lie no later than just after it,
    and the rows after a window count too. ``judging`` asks for the threshold of a verdict.
    """
    bank, candidates = matched.bank, []
    for number, template in enumerate(bank.templates):
        stride, reach = template.stride, (template.half + template.stride) * (not causal)
        first, count = start - start % stride + stride, (stop + reach) // stride - start // stride
        if count <= 0:
            continue
        z, floor = matched.slide(number, first, count), threshold.lowest[number] * screened
        if len(long := (squared_lengths(z) >= floor).nonzero()[0]):  # Λ ≤ ‖z‖²
            z, ends = z.take(long, 0), first + stride * long
            candidates.append((np.full(len(z), number), ends, z, template.cone.estimate(z)))
    if not candidates:
        return np.empty(0, TRIGGER)
    index, ends, z, statistics = map(np.concatenate, zip(*candidates, strict=True))
    utmost = statistics / np.array([1 - each.cone.shortfall for each in bank.templates])[index]
    if not (likely := utmost >= threshold.lowest[index] * screened).any():
        return np.empty(0, TRIGGER)
    index, ends, z, statistics = index[likely], ends[likely], z[likely], statistics[likely]
    local = LocalPower.around(matched, index, ends, z, causal=causal)
    levels = threshold.levels[index] * threshold.power(index, local, judging=judging)
    undecided = (statistics <= levels) & (levels < utmost[likely])
    for number in set(index[undecided].tolist()):
        own = undecided & (index == number)
        statistics[own] = bank.templates[number].cone.statistic(z[own])
    found = np.empty(len(ends), TRIGGER)
    found["index"], found["end"], found["centre"] = index, ends, ends - bank.halves[index] - 0.5
    found["samples"], found["statistic"] = bank.samples[index], statistics
    found["threshold"], found["excess"] = levels, statistics / levels
    if causal:
        levels = np.minimum(levels, threshold.levels[index] * threshold.power(index, local.before))
    found["onset"] = statistics / levels
    return found


def worth_fitting(triggers: np.ndarray, held: list[HoldOff]) -> np.ndarray:
    """Those that pass the threshold or have a strong onset, and are not held off."""
    passing = take(triggers, (triggers["excess"] > 1) | (triggers["onset"] > STRONG))
    if not (len(passing) and held):
        return passing
    levels = held_levels(held, passing["centre"], passing["samples"])
    return take(passing, passing["statistic"] >= levels)


def held_levels(held: list[HoldOff], centres: Floats, samples: Floats) -> Floats:
    """For passes with these centres and time scales, the highest hold-off that reaches each."""
    firsts, lasts, levels = np.reshape([(h.first, h.last, h.level) for h in held], (-1, 3)).T
    centres, reach = centres[..., None], 2 * samples[..., None]
    near = (centres + reach > firsts) & (centres - reach < lasts)
    return np.asarray(np.where(near, levels, 0.0).max(axis=-1, initial=0.0))
