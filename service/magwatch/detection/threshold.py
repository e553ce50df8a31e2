"""The threshold of each window: the Gaussian one, raised as far as the real noise demands.

Two things raise it. A window whose surroundings are plainly louder than the model needs that much
more. And if the peaks of the past hours were higher than Gaussian noise allows, their tail is
extrapolated to the rate asked for. The tail is read at rates far above that one, with alarms and
their surroundings left out, so that targets cannot teach it.
"""

import numpy as np

from magwatch.conditioning.pace import Pace
from magwatch.detection.bank import Bank
from magwatch.detection.null import NullLaw
from magwatch.detection.stream import Stream
from magwatch.detection.windows import Windows
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch_adapters.samples import Floats

_SLOT = 3
"""In longest time scales. Each slot keeps its highest peak."""
_SLOTS = 600
_DOUBTFUL, _DOUBTFUL_RESTLESS = 1.25, 3.0
"""Times the threshold: nearly all false alarms stay below this."""
_BAND_SUMS = 18
_QUIETEST, _CALM, _LOUD = 0.4, 1.6, 2.3
"""Gaussian noise passes the first clutter level now and then, and the second next to never."""
_LOUD_RISE = 2.0
"""Clutter is measured on few samples, which widens the tail of a statistic divided by it."""
_PRIOR = 0.1
"""The weight of the noise model against the measured clutter."""
_RARE, _COMMON = 0.04, 0.12
"""The shares of slots at whose peak levels the tail is read."""
_USUAL_EXPONENT, _USUAL_WEIGHT = 0.25, 400


class Threshold:
    """``floors`` holds each scale's Gaussian threshold. Statistics below ``screen`` never matter.

    ``history`` has a row for each past slot: its peak, its peak over the clutter, and its power.
    """

    def __init__(self, settings: DetectorSettings, pace: Pace) -> None:
        hourly = settings.false_alarms_per_hour
        self._per_row = hourly * pace.interval_s / 3600 if hourly else None
        self._pfa = settings.pfa or DEFAULT_PFA
        self._slot = _SLOT * pace.longest
        self._open: dict[int, Floats] = {}
        self._excluded: set[int] = set()
        self._closed = 0
        self.history: Floats = np.empty((0, 3))

    def rough_pfa(self, bank: Bank) -> float:
        """About the chance for each window that was asked for."""
        return 2 * self._per_row * bank.hop if self._per_row else self._pfa

    def levels(self, clutter: Floats) -> Floats:
        """The thresholds for windows with this clutter, shape (..., scales)."""
        loud = np.interp(clutter, [_CALM, _LOUD], [1 / _tempered(_CALM), _LOUD_RISE], left=0.0)
        levels: Floats = self.floors * np.maximum(
            np.maximum(loud, self._rise) * _tempered(clutter), 1
        )
        return levels

    @property
    def restless(self) -> bool:
        """Whether the noise has lately been anything but steady and Gaussian."""
        return self._rise > 0

    def may_be_noise(self, excess: float, neighbours: int) -> bool:
        """Whether a pass so many times over its threshold could well be a false alarm.

        In restless noise, each of the ``neighbours`` just before it makes a storm likelier.
        """
        return excess < (_DOUBTFUL_RESTLESS ** (1 + neighbours) if self.restless else _DOUBTFUL)

    def observe(self, bank: Bank, windows: Windows) -> None:
        """Notes the peaks among new windows."""
        rows, scales = np.nonzero(windows.statistics >= self.screen)
        if not len(rows):
            return
        peaks = windows.statistics[rows, scales] / self._weights[scales]
        peaks = np.column_stack([peaks, peaks / _tempered(windows.clutter[rows, scales])])
        slots, which = np.unique(
            (windows.ends[rows] - bank.halves[scales]) // self._slot, return_inverse=True
        )
        highest = np.zeros((len(slots), 2))
        np.maximum.at(highest, which, peaks)
        for slot, peak in zip(slots.tolist(), highest, strict=True):
            self._open[slot] = np.maximum(self._open.get(slot, 0.0), peak)

    def exclude(self, start: int, stop: int) -> None:
        """Forgets the peaks between these rows, which a target or a fault has made."""
        self._excluded.update(range(start // self._slot, stop // self._slot + 1))

    def review(self, bank: Bank, stream: Stream, settled: int) -> None:
        """Moves the slots before row ``settled`` into the history."""
        first, stop = self._closed, max(self._closed, settled // self._slot)
        slots = np.arange(first, stop)
        peaks = np.reshape([self._open.get(slot, (0.0, 0.0)) for slot in slots], (-1, 2))
        peaks[np.isin(slots, list(self._excluded))] = np.nan
        powers = _band_powers(bank, stream, first * self._slot, len(slots), self._slot)
        self.history = np.vstack([self.history, np.column_stack([peaks, powers])])[-_SLOTS:]
        self._closed = stop
        self._open = {slot: peak for slot, peak in self._open.items() if slot >= stop}
        self._excluded = {slot for slot in self._excluded if slot >= stop}

    def update(self, law: NullLaw) -> None:
        """Sets the thresholds from the law and the history."""
        floor = law.for_rate(self._per_row) if self._per_row else law.for_pfa(self._pfa)
        self._weights, self.floors = law.weights, floor * law.weights
        self.screen = min(floor, law.for_rate(0.5 / self._slot)) * law.weights
        asked = law.rate(floor) * self._slot
        rare = min(max(_RARE, 3 * asked), 0.2)
        self._rise = self._unrest(law.for_rate(2 * rare / self._slot), 2 * rare)
        if self._rise:
            # The history cannot speak for rates far below one in its length.
            reach = max(asked, 1 / _SLOTS)
            tail = self._tail_level(reach, rare) / law.for_rate(reach / self._slot)
            self._rise *= max(tail, _LOUD_RISE)

    def _unrest(self, level: float, share: float) -> float:
        """From 0 to 1, the evidence against steady Gaussian noise.

        Either more than ``share`` of the slots peak above ``level``, or their powers scatter too
        much. Errors of the noise model alone can add a quarter to both.
        """
        sigmas = 0.0
        for recent in (_SLOTS // 64, _SLOTS // 16, _SLOTS // 4, _SLOTS):
            peaks, _, powers = (column[~np.isnan(column)] for column in self.history[-recent:].T)
            high = 2 * (np.sqrt(np.sum(peaks > level)) - np.sqrt(1.25 * share * len(peaks)))
            deviances = np.minimum(_BAND_SUMS * (powers - 1 - np.log(powers + 1e-9)), 12)
            scatter = np.sqrt(2 * deviances.sum()) - np.sqrt(2 * 1.25 * len(powers))
            sigmas = max(sigmas, high, scatter)
        return float(np.interp(sigmas, [2.5, 3.5], [0.0, 1.0]))

    def _tail_level(self, asked: float, rare: float) -> float:
        """The peak over the clutter that a share ``asked`` of the slots reach, by a power law."""
        common = rare * _COMMON / _RARE
        peaks = np.append(self.history[~np.isnan(self.history[:, 1]), 1], 0.0)
        low, high = np.quantile(peaks, [1 - common, 1 - rare]).clip(self.screen.min())
        weight = len(peaks) / (len(peaks) + _USUAL_WEIGHT)
        measured = np.log(high / low) / np.log(common / rare)
        exponent = weight * measured + (1 - weight) * _USUAL_EXPONENT
        return float(high * (rare / max(asked, 1e-300)) ** exponent)


def _band_powers(bank: Bank, stream: Stream, start: int, count: int, slot: int) -> Floats:
    """The power of each slot in the band of the longer passes; NaN where rows are missing."""
    edges = np.linspace(0, slot, min(slot, _BAND_SUMS) + 1).round().astype(int)
    white = stream.white[start : start + count * slot].reshape(count, slot, bank.receiver.channels)
    sums = np.add.reduceat(white, edges[:-1], axis=1)
    powers = (sums**2).sum(axis=1) @ bank.scales[-1].shares / slot
    whole = stream.measured(start, start + count * slot).reshape(count, slot).mean(axis=1)
    # The squared modes' noise is not Gaussian to begin with.
    return np.where((whole > 0.9) & (bank.receiver.degree == 1), powers, np.nan)


def _tempered(clutter: Floats | float) -> Floats:
    return np.maximum((np.asarray(clutter) + _PRIOR) / (1 + _PRIOR), _QUIETEST)
