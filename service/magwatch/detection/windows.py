"""Sliding the bank over whitened rows."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import Indices, Mask
from magwatch.detection.bank import Bank, running_sums
from magwatch.detection.clutter import clutter
from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Windows:
    """For each end of a window, each scale's statistic and clutter: (ends, scales).

    Where a scale is not due, they are 0 and 1.
    """

    ends: Indices
    statistics: Floats
    clutter: Floats

    def __getitem__(self, which: slice | Mask) -> "Windows":
        return Windows(self.ends[which], self.statistics[which], self.clutter[which])

    def until(self, stop: int) -> "Windows":
        return self[: int(np.searchsorted(self.ends, stop, side="right"))]


def slide(bank: Bank, white: Floats, start: int, floors: Floats, screen: Floats) -> Windows:
    """The windows that the rows from ``start`` on complete; ``bank.history`` rows go before them.

    A scale's statistic is exact from its floor up, and nearly so from its ``screen`` up. Below that
    it is some value under the screen, and has no clutter.
    """
    origin = start - bank.history
    stop = origin + len(white)
    ends = bank.scales[0].ends(start, stop)
    statistics = np.zeros((len(ends), len(bank.scales)))
    loudness = np.ones_like(statistics)
    sums = running_sums(white) if len(ends) else white
    for index, scale in enumerate(bank.scales):
        if not len(due := scale.ends(start, stop)):
            break
        rows = (due - ends[0]) // bank.hop
        z = scale.reduce(sums, due - origin)
        statistic = scale.cone.statistic(z, floors[index], screen[index])
        statistics[rows, index] = statistic
        if len(high := np.flatnonzero(statistic >= screen[index])):
            # In a squared mode a pass amplifies the noise under it.
            explained = z[high] if bank.receiver.degree == 1 else None
            loudness[rows[high], index] = clutter(scale, sums, due[high] - origin, explained)
    return Windows(ends, statistics, loudness)
