"""What the residual has been like in the last hours, slot by slot."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.cfar.null import NullLaw
from magwatch_adapters.samples import Floats

SLOT = 3
"""In longest time scales: about what one excursion of the statistic lasts."""
STEADY_PEAK, LOCAL_PEAK, SCATTER, POWERS = range(4)
"""The columns of a slot. The first two are its highest normalised statistic, as in steady noise
and as in non-stationary noise: infinite if it held a weak alarm, NaN if a strong one. Then come its
squared log power, less what chance would give, which is NaN near an alarm, and each template's mean
power."""

_SLOTS = 1500
"""A day, where a pass takes up to 20 s."""
_RECENT_SLOTS, _FEWEST_SLOTS = 600, 6
_OUTLYING = 4.0
"""In standard deviations. Such a slot holds a target, or noise that the model was yet to learn."""
_STEADY = 0.04
"""The most variance of log power that counts as steady."""
_SEEN = 0.16
"""The tail is read at the peak that this share of the slots reach, which missed targets hardly
move."""
_STORMY, _ROCKY = 0.45, 0.5
"""The variance of log power in the worst magnetic storms, and over strong geology."""
_EXPONENTS = (0.17, 0.21, 0.29)
"""ξ where the power does not vary, in a storm, and over strong geology."""
_LOUD, _STEEPEST, _MOST_WEIGHT = 0.92, 5.0, 12.0
"""Over strong geology, a template's weight goes as this quantile of its power, to this power."""
_PRIOR_SLOTS = 30
"""It takes so many slots to weigh as much as the Gaussian law."""
_YOUNG_SLOTS = 12
"""A young model has not met the bursts yet. The peak starts doubled, which fades over so many."""
_SIGNIFICANT = 3.5
"""In standard deviations: the surplus of peaks that shows steady noise not to be Gaussian."""


@dataclass(frozen=True)
class Tail:
    """Peaks above ρ come at the rate r (ρ / u)^(−1/ξ): Pareto's law through the ``level`` u."""

    level: float
    rate: float
    exponent: float

    def level_at(self, rate: float) -> float:
        return float(self.level * (self.rate / rate) ** self.exponent)

    def rate_at(self, level: float) -> float:
        return float(self.rate * (self.level / level) ** (1 / self.exponent))


class Background:
    """``slots`` has a row for each slot, NaN where a value is unknown."""

    def __init__(self) -> None:
        self.slots: Floats = np.empty((0, POWERS))

    def add(self, slots: Floats) -> None:
        older = np.full((len(self.slots), slots.shape[1]), np.nan)
        shared = slice(None if self.slots.shape[1] == slots.shape[1] else POWERS)
        older[:, shared] = self.slots[:, shared]
        self.slots = np.concatenate([older, slots])[-_SLOTS:]

    def drift(self, templates: int) -> Floats:
        """Each template's mean power where that is significantly above 1, and otherwise 1."""
        if (powers := self._powers(templates, SCATTER)) is None:
            return np.ones(templates)
        roots = np.cbrt(powers)  # Nearly normal.
        low, middle = np.sort(roots, axis=0)[[len(roots) // 6, len(roots) // 2]]
        usual = roots <= middle + _OUTLYING * (middle - low)
        error = powers.std(axis=0, where=usual) / np.sqrt(usual.sum(axis=0))
        mean = powers.mean(axis=0, where=usual)
        return np.where(mean > 1 + 2 * error, mean, 1.0)

    def burst_weights(self, templates: int, tail: Tail | None) -> Floats:
        """Factors on the templates' thresholds, from their power in the loud slots, that leave the
        total rate as it is.

        Geology is loudest in the band of the long templates, which would otherwise spend all the
        false alarms. The weights rise towards them on a parabola, so that missed objects of one
        size cannot weigh on their own template, and the lighter the tail, the less they rise.
        """
        heaviness = self.between(0, _STEEPEST)
        powers = self._powers(templates, POWERS) if heaviness else None
        if not tail or powers is None or templates == 1:
            return np.ones(templates)
        places, loud = np.linspace(0, 1, templates), np.quantile(powers, _LOUD, axis=0).clip(1e-3)
        rise = np.exp(heaviness * np.polyfit(places, np.log(loud), 1)[0] * places**2)
        weights = rise.clip(1, _MOST_WEIGHT)
        return np.asarray(weights * np.mean(weights ** (-1 / tail.exponent)) ** tail.exponent)

    @property
    def scatter(self) -> float:
        """The variance of log power in non-stationary noise, drawn to its least while young."""
        known = self._known(SCATTER)
        return max(float(known.sum()) / (len(known) + _FEWEST_SLOTS), _STEADY)

    def between(self, stormy: float, rocky: float) -> float:
        """The first value up to the scatter of a storm, the second from that of strong geology."""
        return float(np.interp(self.scatter, [_STORMY, _ROCKY], [stormy, rocky]))

    def is_steady(self, *, presumed: bool) -> bool:
        """Whether the power keeps its level. It takes evidence to overturn what is ``presumed``."""
        scatter = self._known(SCATTER)
        if len(scatter) < _FEWEST_SLOTS:
            return presumed
        error = max(scatter.std(), 0.15) / np.sqrt(len(scatter))
        return bool(scatter.mean() + error * (-2 if presumed else 1.5) < _STEADY)

    def tail(self, law: NullLaw, slot: int, asked: float, *, steady: bool) -> Tail | None:
        """The tail of the peaks, for a rate ``asked`` for each row; None where it is Gaussian.

        Alarms are censored, so that targets cannot teach it. They count at the rate asked.
        """
        peaks = np.sort(self._known(STEADY_PEAK if steady else LOCAL_PEAK))[::-1]
        share = seen_share(asked * slot)
        rate = -np.log1p(-share) / slot
        level, expected = law.for_rate(rate), (share - min(asked * slot, share / 3)) * len(peaks)
        surplus = np.count_nonzero(peaks > level) - expected
        if steady and surplus < _SIGNIFICANT * np.sqrt(expected + 1):
            return None
        trust = len(peaks) / (len(peaks) + _PRIOR_SLOTS)
        level *= (peaks[int(expected) :].max(initial=level) / level) ** trust
        scatter, exponent = self._known(SCATTER), _EXPONENTS[0]
        if not steady and (len(scatter) < _FEWEST_SLOTS or scatter.mean() > _STEADY):
            exponent = self.between(*_EXPONENTS[1:])
            level *= 1 + _YOUNG_SLOTS / (_YOUNG_SLOTS + len(peaks))
        return Tail(float(level), float(rate), exponent)

    def weak_alarms(self) -> tuple[int, int]:
        """How many of the latest slots held an alarm near the threshold, and of how many."""
        latest = self.slots[-_RECENT_SLOTS:, LOCAL_PEAK]
        return int(np.isinf(latest).sum()), len(latest)

    def _known(self, column: int) -> Floats:
        return np.asarray(self.slots[np.isfinite(self.slots[:, column]), column])

    def _powers(self, templates: int, known: int) -> Floats | None:
        """Of the latest slots that have this column; None if they are few, or of another bank."""
        slots = self.slots[-_RECENT_SLOTS:]
        powers = slots[np.isfinite(slots[:, known:]).all(axis=1), POWERS:]
        return powers if powers.shape[1] == templates and len(powers) >= _FEWEST_SLOTS else None


def seen_share(asked: float) -> float:
    """The share of the slots at whose peak the tail is read, if alarms are asked in this share."""
    return float(np.clip(3 * asked, _SEEN, 0.6))
