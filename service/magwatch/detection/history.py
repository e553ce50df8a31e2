"""What the noise has been like in the last hours, slot by slot.

Alarms and their surroundings are left out, and the tail is read at rates far above that of
alarms. So targets cannot teach the threshold.
"""

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank import Bank
from magwatch.detection.stream import Stream
from magwatch_adapters.samples import Floats

_SLOT = 3
"""In longest time scales: about what one excursion of the statistic lasts."""
_SLOTS = 1500
"""A day, where a pass takes up to 20 s."""
_LOOKS_BACK = (10, 40, 150, 600)
"""In slots. Gross unrest shows within the first, and slight unrest within the last."""
_MODEL_ERROR = 1.25
"""How much a learnt filter's own errors add to the peaks and to the scatter of the powers."""
_BAND_SUMS = 18
"""A slot's power is measured on so many sums, which keep just the band of the longer passes."""
_MOST_DEVIANCE = 12.0
"""What one slot can add to the evidence, so that a single blip proves nothing."""
_COMMON = 3.0
"""The slope of the tail is measured between a rate and this many times that rate."""
_USUAL_EXPONENT, _USUAL_SLOTS = 0.25, 1500
"""Peaks of geomagnetic noise grow as about this power of their rarity. A measured exponent is so
uncertain that it takes this many slots to weigh as much."""
_LOUD_SHARE = 0.1
"""The loud times are this share of the history."""

_PEAK, _PEAK_OVER_CLUTTER, _POWER, _NOISE = range(4)


class History:
    """``slots`` has a row for each past slot of ``slot`` rows, NaN where a value is unknown.

    The columns are its highest statistic, the same over the clutter, its whitened power, and the
    model's ``noise_level`` at the time.
    """

    def __init__(self, longest: int) -> None:
        self.slot = _SLOT * longest
        self.slots: Floats = np.empty((0, 4))
        self._open: dict[int, Floats] = {}
        self._excluded: set[int] = set()
        self._closed = 0

    def note(self, centres: Indices, statistics: Floats, clutter: Floats) -> None:
        """Takes in the windows that are centred on these rows."""
        slots, which = np.unique(centres // self.slot, return_inverse=True)
        highest = np.zeros((len(slots), 2))
        np.maximum.at(highest, which, np.column_stack([statistics, statistics / clutter]))
        for slot, peak in zip(slots.tolist(), highest, strict=True):
            self._open[slot] = np.maximum(self._open.get(slot, 0.0), peak)

    def exclude(self, start: int, stop: int) -> None:
        """Forgets the peaks between these rows, which a target or a fault has made."""
        self._excluded.update(range(start // self.slot, stop // self.slot + 1))

    def close(self, bank: Bank, stream: Stream, settled: int) -> None:
        """Moves the slots before row ``settled`` into the past."""
        first, stop = self._closed, max(self._closed, settled // self.slot)
        slots = np.arange(first, stop)
        peaks = np.reshape([self._open.get(slot, (0.0, 0.0)) for slot in slots], (-1, 2))
        peaks[np.isin(slots, list(self._excluded))] = np.nan
        powers = _band_powers(bank, stream, first * self.slot, len(slots), self.slot)
        closed = np.column_stack([peaks, powers, np.full(len(slots), noise_level(bank))])
        self.slots = np.vstack([self.slots, closed])[-_SLOTS:]
        self._closed = stop
        self._open = {slot: peak for slot, peak in self._open.items() if slot >= stop}
        self._excluded = {slot for slot in self._excluded if slot >= stop}

    def unrest(self, level: float, share: float) -> float:
        """The evidence against steady Gaussian noise, in standard deviations.

        Either more than ``share`` of the slots peak above ``level``, or their powers scatter too
        much. A square root makes each of the two counts nearly normal.
        """
        sigmas = 0.0
        for count in _LOOKS_BACK:
            peaks, powers = self._known(_PEAK, count), self._known(_POWER, count)
            high = np.sqrt(np.sum(peaks > level)) - np.sqrt(_MODEL_ERROR * share * len(peaks))
            deviances = (_BAND_SUMS * (powers - 1 - np.log(powers + 1e-9))).clip(0, _MOST_DEVIANCE)
            scatter = np.sqrt(deviances.sum()) - np.sqrt(_MODEL_ERROR * len(powers))
            sigmas = max(sigmas, 2 * high, np.sqrt(2) * scatter)
        return float(sigmas)

    def tail_level(self, asked: float, seen: float, lowest: float) -> float:
        """The peak over the clutter that a share ``asked`` of the slots reach.

        It is a power law through the level that a share ``seen`` have reached. Peaks below
        ``lowest`` were not noted.
        """
        peaks = np.append(self._known(_PEAK_OVER_CLUTTER), 0.0)
        low, high = np.quantile(peaks, [1 - _COMMON * seen, 1 - seen]).clip(lowest)
        measured = np.log(high / low) / np.log(_COMMON)
        exponent = np.average([measured, _USUAL_EXPONENT], weights=[len(peaks), _USUAL_SLOTS])
        return float(high * (seen / asked) ** exponent)

    def quietness(self, bank: Bank) -> float:
        """How many times the noise level of the loud times exceeds the present one; at least 1."""
        now = noise_level(bank)
        return max(float(np.quantile([*self._known(_NOISE), now], 1 - _LOUD_SHARE)) / now, 1.0)

    def _known(self, column: int, count: int = _SLOTS) -> Floats:
        values = self.slots[-count:, column]
        return values[~np.isnan(values)]


def noise_level(bank: Bank) -> float:
    """The noise against the longest passes: the squared peak of one whose statistic would be 1."""
    return float(np.trace(bank.scales[-1].prior) ** (-1 / bank.receiver.degree))


def _band_powers(bank: Bank, stream: Stream, start: int, count: int, slot: int) -> Floats:
    """The power of each slot in the band of the longer passes; NaN where rows are missing."""
    edges = np.linspace(0, slot, min(slot, _BAND_SUMS) + 1).round().astype(int)
    white = stream.white[start : start + count * slot].reshape(count, slot, bank.receiver.channels)
    sums = np.add.reduceat(white, edges[:-1], axis=1)
    powers = (sums**2).sum(axis=1) @ bank.scales[-1].shares / slot
    whole = stream.measured(start, start + count * slot).reshape(count, slot).mean(axis=1)
    # The squared modes' noise is not Gaussian to begin with.
    return np.where((whole > 0.9) & (bank.receiver.degree == 1), powers, np.nan)
