"""How loud the whitened noise really is in each scale's windows.

No filter is exact. Swell leaves a ripple in the spectrum, and a platform adds noise whenever it
swings. A tenth more power in one scale's band nearly triples its false alarms, and it would take
days to see that from the peaks. The mean of all its windows shows it within the hour.
"""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import Indices, Mask
from magwatch.detection.bank import Bank, Scale, running_sums
from magwatch.detection.stream import Stream
from magwatch.detection.swing import Swings
from magwatch_adapters.samples import Floats

_SLOTS = 600
"""Five hours, where a pass takes up to 10 s."""
_FEWEST_SLOTS = 10
_STRIDES = 4
"""Windows that are closer than this tell much the same."""
_LIKELY = np.array([1.0, 30.0])
"""The prior spreads of the power's excess: at rest, and for each square degree of swing."""
_SIGNIFICANT = 2.0
"""In standard deviations. A lesser excess or slope is put down to chance."""
_PRESUMED_NT = 0.015
"""Each degree of an unfamiliar swing may leave a pass that peaks this high. It covers the first
turns of a well compensated aircraft."""
_OUTLYING = 4.0
"""In standard deviations. Such a slot holds a target, or noise that the model was yet to learn."""
_ROUNDS = 5


@dataclass(frozen=True)
class PowerLine:
    """Each scale's power, 1 where the noise model is exact, against the swing of its window."""

    at_rest: Floats
    slope: Floats
    familiar: Floats
    """The largest swing that has been seen several times."""
    presumed: Floats
    """The slope that is added beyond that."""

    def at(self, swing: Floats) -> Floats:
        unfamiliar: Floats = (swing - self.familiar).clip(0)
        return self.at_rest + self.slope * swing + self.presumed * unfamiliar


class Audit:
    """``slots`` has shape (slots, scales, 3), for the slots that held only noise.

    The columns are the mean power of the windows, their mean swing, and their largest.
    """

    def __init__(self) -> None:
        self.slots: Floats = np.empty((0, 0, 3))

    def record(self, bank: Bank, stream: Stream, edges: Indices, clean: Mask) -> None:
        """Takes in those of the slots between these rows that are ``clean``."""
        if bank.receiver.degree > 1 or not clean.any():  # Squared noise has a law of its own.
            return
        origin = edges[0] - bank.span // 2
        sums, swings = running_sums(stream.white[origin:]), Swings(stream, origin, stream.stop)
        fresh = np.stack(
            [_slots(scale, swings, sums, origin, edges) for scale in bank.scales], axis=1
        )
        fresh = fresh[clean & np.isfinite(fresh).all(axis=(1, 2))]
        older = self.slots if self.slots.shape[1] == len(bank.scales) else fresh[:0]
        self.slots = np.concatenate([older, fresh])[-_SLOTS:]

    def line(self, bank: Bank, floors: Floats) -> PowerLine:
        """``floors`` are the thresholds at a power of 1."""
        none = np.zeros(len(bank.scales))
        if bank.receiver.degree > 1:
            return PowerLine(none + 1, none, none, none)
        energies = np.array([np.trace(scale.prior) for scale in bank.scales])
        presumed = _PRESUMED_NT**2 * energies / floors
        if len(self.slots) < _FEWEST_SLOTS or self.slots.shape[1] != len(bank.scales):
            return PowerLine(none + 1, none, none, presumed)
        powers, swung, most = self.slots.T
        excess, slope = _fit(powers, swung).T
        return PowerLine(1 + excess, slope, np.sort(most)[:, -_FEWEST_SLOTS], presumed)


def _slots(scale: Scale, swings: Swings, sums: Floats, origin: int, edges: Indices) -> Floats:
    """The audit's columns, over the windows centred in each slot; NaN if there is none."""
    ends = scale.ends(edges[0] + scale.half, edges[-1] + scale.half)[::_STRIDES]
    columns = np.full((len(edges) - 1, 3), np.nan)
    if len(ends):
        z = scale.reduce(sums, ends - origin)
        powers = np.vecdot(z @ scale.relevance, z) / np.trace(scale.relevance)
        swung = swings.within(ends, scale.half)
        which = np.searchsorted(edges, ends - scale.half) - 1
        slots, firsts, counts = np.unique(which, return_index=True, return_counts=True)
        means = [np.add.reduceat(each, firsts) / counts for each in (powers, swung)]
        columns[slots] = np.column_stack([*means, np.maximum.reduceat(swung, firsts)])
    return columns


def _fit(powers: Floats, swung: Floats) -> Floats:
    """The excess at rest and the slope, for each scale's row of slots: shape (scales, 2).

    The scatter of a power grows with its mean, so each round is weighted by the last one's fit.
    """
    design = np.stack([np.ones_like(swung), swung], axis=2)
    expected = np.ones_like(powers)
    for _ in range(_ROUNDS):
        ratios = powers / expected
        usual = _usual(ratios)
        scatter = np.var(ratios, axis=1, where=usual, keepdims=True) + 1e-6
        weighted = design.mT * (usual / scatter / expected**2)[:, None]
        normal = weighted @ design + np.diag(_LIKELY**-2)
        totals = np.vecdot(weighted, (powers - 1)[:, None])
        covariance = np.linalg.inv(normal)
        sloped = np.vecdot(covariance, totals[:, None])
        rising = sloped[:, 1] > _SIGNIFICANT * np.sqrt(covariance[:, 1, 1])
        raised = totals[:, 0] > _SIGNIFICANT * np.sqrt(normal[:, 0, 0])
        level = np.outer(raised * totals[:, 0] / normal[:, 0, 0], [1, 0])
        line = np.where(rising[:, None], sloped, level)
        if not rising.any():
            break
        expected = (1 + np.vecdot(design, line[:, None])).clip(0.1)
    return line


def _usual(powers: Floats) -> Mask:
    """Which powers in each row do not stand out. Their cube roots are nearly normal."""
    roots = np.cbrt(powers)
    low, middle = np.sort(roots).T[[roots.shape[1] // 6, roots.shape[1] // 2], :, None]
    usual: Mask = roots <= middle + _OUTLYING * (middle - low)
    return usual
