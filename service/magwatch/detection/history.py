"""What the noise has been like in the last hours, slot by slot.

Alarms and their surroundings are left out, and the tail is read at rates far above that of
alarms. So targets cannot teach the threshold.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from magwatch.conditioning.rows import Indices, Mask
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
_EPISODE = 0.08
"""The share of a stretch that one episode may take. Noise that changed once is steady again."""
_RECOLOURED, _RECOLOURED_SIGMAS = 1.8, 0.6
"""In steady noise no lesson changes the colour by this factor. Each that does is such evidence."""
_FEWEST_PEAKS = 8
"""The tail is read below so many peaks, so that no single event sets it."""
_COMMON = 3.0
"""The slope of the tail is measured between a rate and this many times that rate."""
_USUAL_EXPONENT, _USUAL_SLOTS = 0.25, 1500
"""Peaks of geomagnetic noise grow as about this power of their rarity. A measured exponent is so
uncertain that it takes this many slots to weigh as much."""
_LATELY, _GRUDGE = 100, 2.0
"""The tail is read at most so many times higher than in the last so many slots, lest an hour of
interference dull a whole day."""
_LOUD_SHARE = 0.1
"""The loud times are this share of the history."""
_RED = (0.0, 0.7)
"""Over this range of ``_redness``, noise goes from a sensor's own to the Earth's."""
_SUSPICION, _PROBATION = 4.5, 90
"""Red noise is seldom steady. It starts with this much evidence against it, which fades over so
many slots."""

_PEAK, _PEAK_OVER_CLUTTER, _POWER, _COLOUR = range(4)


class History:
    """``slots`` has a row for each past slot of ``slot`` rows, NaN where a value is unknown.

    The columns are its highest statistic, the same over the clutter, its whitened power, and the
    colour of the noise model at the time.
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

    def close(self, bank: Bank, stream: Stream, settled: int) -> tuple[Indices, Mask]:
        """Moves the slots before row ``settled`` into the past.

        Returns the rows at their edges, and which of them were whole and held nothing but noise.
        """
        first, stop = self._closed, max(self._closed, settled // self.slot)
        slots = range(first, stop)
        peaks = np.reshape([self._open.get(slot, np.zeros(2)) for slot in slots], (-1, 2))
        peaks[np.isin(slots, list(self._excluded))] = np.nan
        powers = _band_powers(bank, stream, first * self.slot, len(slots), self.slot)
        closed = np.column_stack([peaks, powers, np.full(len(slots), _colour(bank, stream))])
        self.slots = np.vstack([self.slots, closed])[-_SLOTS:]
        self._closed = stop
        self._open = {slot: peak for slot, peak in self._open.items() if slot >= stop}
        self._excluded = {slot for slot in self._excluded if slot >= stop}
        return self.slot * np.arange(first, stop + 1), np.isfinite(closed).all(axis=1)

    def unrest(self, shares: dict[float, float], floor: float) -> float:
        """The evidence against steady Gaussian noise, in standard deviations.

        More slots peak above a level than ``shares`` allows for it, their powers scatter too much,
        or the model keeps changing. Peaks above ``floor`` that stand as far above their clutter do
        not count: missed targets would keep up the threshold that hid them. Square roots make
        counts nearly normal.
        """
        height = self.slots[:, [_PEAK, _PEAK_OVER_CLUTTER]].min(axis=1)
        alone = maximum_filter1d(height > floor, 3)
        levels, allowed = np.array([*shares.items()]).T
        slots = np.where(alone[:, None], np.nan, self.slots)
        sigmas = 0.0
        for count in _LOOKS_BACK:
            peaks, powers = _known(slots[-count:, _PEAK]), _known(slots[-count:, _POWER])
            counts = np.sum(peaks[:, None] > levels, axis=0)
            high = np.sqrt(counts) - np.sqrt(_MODEL_ERROR * allowed * len(peaks))
            sigmas = max(sigmas, 2 * high.max(), _scatter(powers))
        changes = np.abs(np.diff(np.log(self.slots[-_LOOKS_BACK[-1] :, _COLOUR]))) > np.log(
            _RECOLOURED
        )
        return float(sigmas + _RECOLOURED_SIGMAS * changes.sum())

    def suspicion(self, bank: Bank) -> float:
        """What to add to the ``unrest`` while the history is too short to show it."""
        if len(self.slots) >= _PROBATION or bank.receiver.degree > 1:
            return 0.0
        red = float(np.interp(_redness(bank), _RED, [0.0, 1.0]))
        return _SUSPICION * red * (1 - len(self.slots) / _PROBATION)

    def tail_level(self, asked: float, seen: float, lowest: float) -> float:
        """The peak over the clutter that a share ``asked`` of the slots reach.

        It is a power law through the level that a share ``seen`` have reached. Peaks below
        ``lowest`` were not noted.
        """
        peaks = np.append(_known(self.slots[:, _PEAK_OVER_CLUTTER]), 0.0)
        seen = min(max(seen, _FEWEST_PEAKS / len(peaks)), 1 / _COMMON)
        low, high = np.quantile(peaks, [1 - _COMMON * seen, 1 - seen]).clip(lowest)
        measured = np.log(high / low) / np.log(_COMMON)
        exponent = np.average([measured, _USUAL_EXPONENT], weights=[len(peaks), _USUAL_SLOTS])
        lately = np.quantile(peaks[-_LATELY:], 1 - seen).clip(lowest)
        return float(min(high, _GRUDGE * lately) * (seen / asked) ** exponent)

    def quietness(self) -> float:
        """How many times the colour of the loud times exceeds the present one; at least 1."""
        colours = self.slots[:, _COLOUR]
        if not len(colours):
            return 1.0
        return max(float(np.quantile(colours, 1 - _LOUD_SHARE) / colours[-1]), 1.0)


def _colour(bank: Bank, stream: Stream) -> float:
    """The model's noise against the longest passes, relative to its noise from row to row."""
    if bank.receiver.degree > 1:  # Heavy tails make their model's colour jump in steady noise.
        return 1.0
    return float(1 / np.trace(bank.scales[-1].prior) / stream.whitener.sigma.min() ** 2)


def _redness(bank: Bank) -> float:
    """The power of the time scale that the noise level grows with: -1 if white, 1 if a walk."""
    short, long = bank.scales[0], bank.scales[-1]
    growth = np.log(np.trace(short.prior) / np.trace(long.prior))
    return float(growth / np.log(long.samples / short.samples)) if long is not short else -1.0


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _scatter(powers: Floats) -> float:
    """By how many standard deviations the powers scatter too much, but for their worst episode."""
    if not len(powers):
        return 0.0
    deviances = (_BAND_SUMS * (powers - 1 - np.log(powers + 1e-9))).clip(0, _MOST_DEVIANCE)
    episode = int(_EPISODE * len(powers))
    sums = np.append(0.0, deviances.cumsum())
    rest = sums[-1] - (sums[episode:] - sums[: len(sums) - episode]).max()
    return float(np.sqrt(2 * rest) - np.sqrt(2 * _MODEL_ERROR * (len(powers) - episode)))


def _band_powers(bank: Bank, stream: Stream, start: int, count: int, slot: int) -> Floats:
    """The power of each slot in the band of the longer passes; NaN where rows are missing."""
    edges = np.linspace(0, slot, min(slot, _BAND_SUMS) + 1).round().astype(int)
    white = stream.white[start : start + count * slot].reshape(count, slot, bank.receiver.channels)
    sums = np.add.reduceat(white, edges[:-1], axis=1)
    powers = (sums**2).sum(axis=1) @ bank.scales[-1].shares / slot
    whole = stream.measured(start, start + count * slot).reshape(count, slot).mean(axis=1)
    # The squared modes' noise is not Gaussian to begin with.
    return np.where((whole > 0.9) & (bank.receiver.degree == 1), powers, np.nan)
