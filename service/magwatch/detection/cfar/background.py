"""What the residual has been like in the last hours, slot by slot."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.cfar.null import NullLaw
from magwatch_adapters.samples import Floats

SLOT = 3
"""In longest time scales: about what one excursion of the statistic lasts."""
_SLOTS = 1500
"""A day, where a pass takes up to 20 s."""
_DRIFT_SLOTS = 600
_OUTLYING = 4.0
"""In standard deviations. Such a slot holds a target, or noise that the model was yet to learn."""

_SHAPES = np.append(0.0, np.geomspace(0.002, 0.25, 40))
_SIGNIFICANT = 3.0
"""The log likelihood ratio at which the tail is taken to be heavier than the Gaussian one."""


@dataclass(frozen=True)
class Tail:
    """log(1 + κ ρ) / κ follows the Gaussian law, as with Student's tail. κ is the ``shape``."""

    shape: float = 0.0

    def gaussian(self, level: float) -> float:
        return float(np.log1p(self.shape * level) / self.shape) if self.shape else level

    def real(self, level: float) -> float:
        return float(np.expm1(self.shape * level) / self.shape) if self.shape else level


class Background:
    """``slots`` has a row for each slot, NaN where a value is unknown.

    The columns are the highest normalised statistic, unless the slot held an alarm; the squared
    change in log local power that chance does not explain; and each template's mean power.
    """

    def __init__(self) -> None:
        self.slots: Floats = np.empty((0, 2))

    def add(self, slots: Floats) -> None:
        older = np.full((len(self.slots), slots.shape[1]), np.nan)
        shared = slice(None if self.slots.shape[1] == slots.shape[1] else 2)
        older[:, shared] = self.slots[:, shared]
        self.slots = np.concatenate([older, slots])[-_SLOTS:]

    def drift(self, templates: int) -> Floats:
        """Each template's mean power, less its standard error, and at least 1."""
        powers = self.slots[-_DRIFT_SLOTS:, 2:]
        powers = powers[np.isfinite(powers).all(axis=1)]
        if powers.shape[1] != templates or len(powers) < 10:
            return np.ones(templates)
        roots = np.cbrt(powers)  # Nearly normal.
        low, middle = np.sort(roots, axis=0)[[len(roots) // 6, len(roots) // 2]]
        usual = roots <= middle + _OUTLYING * (middle - low)
        error = powers.std(axis=0, where=usual) / np.sqrt(usual.sum(axis=0))
        return np.asarray(powers.mean(axis=0, where=usual) - error).clip(1)

    def unsteadiness(self) -> float:
        """The variance of the log of the true local power, less twice its standard error."""
        excess = self.slots[:, 1][np.isfinite(self.slots[:, 1])]
        if len(excess) < 4:
            return 0.0
        return max(0.0, float(excess.mean() - 2 * excess.std() / np.sqrt(len(excess))))

    def tail(self, law: NullLaw, slot: int, lowest: float, highest: float) -> Tail:
        """The likeliest tail, from the peaks censored below ``lowest``, given that they stay below
        ``highest``. Higher ones were alarms, and targets must not teach the threshold."""
        peaks = self.slots[:, 0][self.slots[:, 0] < highest]
        edges = np.geomspace(lowest, max(highest, 1.01 * lowest), 9)
        counts = np.bincount(np.searchsorted(edges, peaks), minlength=len(edges))
        levels = np.array([[Tail(shape).gaussian(edge) for edge in edges] for shape in _SHAPES])
        below = np.exp(-slot * law.rates(levels))
        chances = np.diff(below, prepend=0.0) / below[:, -1:]
        likelihoods = np.log(chances + 1e-12) @ counts
        best = int(likelihoods.argmax())
        return Tail(_SHAPES[best] if likelihoods[best] - likelihoods[0] > _SIGNIFICANT else 0.0)
