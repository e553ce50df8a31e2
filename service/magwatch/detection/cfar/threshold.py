"""The CFAR: a window passes if its statistic over the local power exceeds the threshold."""

from copy import copy

import numpy as np
from scipy.special import digamma, polygamma

from magwatch.conditioning.rows import Indices
from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar import background
from magwatch.detection.cfar.background import Background, Tail
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.null import NullLaw
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch_adapters.samples import Floats

_CHANCE = 3.5
"""In standard deviations: how far chance alone can lift the local power."""
_LOUDEST = 4.0
"""Up to this, non-stationary noise counts with the power 3/2 of its local power. Bursts have
heavier tails than lulls, and the false alarms saved in them buy targets in the lulls."""
_DEEPEST = 2.0
"""In standard deviations of log power. A deeper lull is chance, and no reason to expect less."""
_MISFIT_CAP, _ROCKY_CAP = 5.0, 20.0
"""How much louder than its sides a window counts. A wreck or a row of objects must not hide behind
its own misfit. Over strong geology, though, what is still a misfit once fitted is mostly rock."""
_RAREST = 1 / 1500
"""As a share of the slots. Rarer peaks of real noise look like targets at any threshold."""
_RED = 0.5
"""Noise is red if the filter keeps less than this of a step after the longest time scale."""


class Threshold:
    """For each template, ``levels`` is the threshold at a local power of 1, ``floors`` what
    Gaussian noise needs, and ``lowest`` the least statistic that can pass."""

    law: NullLaw

    def __init__(self, settings: DetectorSettings, pace: Pace) -> None:
        hourly = settings.false_alarms_per_hour
        self._per_row = hourly * pace.interval_s / 3600 if hourly else None
        self._pfa = settings.pfa or DEFAULT_PFA
        self.slot = background.SLOT * pace.longest
        self.background = Background()
        self.tail: Tail | None = None
        self.steady, self._asked, self._quietest = True, 0.0, 1.0
        self._cap = _MISFIT_CAP
        self.scatter = 0.0
        """The variance of log power; 0 in steady noise."""
        self.floors = self.levels = self.lowest = self.screen = np.empty(0)
        self._drift = self._bursts = np.empty(0)

    def rough_pfa(self, bank: Bank) -> float:
        """About the chance for each window that was asked for."""
        return 2 * self._per_row * bank.hop if self._per_row else self._pfa

    def update(self, law: NullLaw, gain: float) -> None:
        """Sets the thresholds from the law for Gaussian noise and from the background.

        Red noise, in which the filter has a low ``gain``, is the Earth's, and seldom steady.
        """
        floor = law.for_rate(self._per_row) if self._per_row else law.for_pfa(self._pfa)
        self.law, self._drift = law, self.background.drift(len(law.weights))
        self._asked, self.steady = law.rate(floor), self.background.is_steady(presumed=gain > _RED)
        self.scatter = 0.0 if self.steady else self.background.scatter
        self.tail = self.background.tail(law, self.slot, self._asked, steady=self.steady)
        self._bursts = self.background.burst_weights(len(law.weights), self.tail)
        self._cap = self.background.between(_MISFIT_CAP, _ROCKY_CAP)
        followed, level = max(self._asked, _RAREST / self.slot), floor
        if self.tail:
            level *= max(self.tail.level_at(followed) / law.for_rate(followed), 1.0)
        self.floors, self.levels = floor * law.weights, level * law.weights
        lull = np.exp(-_DEEPEST * np.sqrt(self.background.scatter))
        # Where the tail is not followed, no lull may take the threshold under the Gaussian one.
        self._quietest = max(lull, (followed > self._asked) * (floor / level) ** (2 / 3))
        quietest = 1.0 if self.steady else self._bursts * self._quietest**1.5
        share = background.seen_share(self._asked * self.slot)
        seen = law.for_rate(1.5 * share / self.slot)
        self.lowest, self.screen = quietest * self.levels, quietest * min(seen, floor) * law.weights

    def lowered(self, factor: float) -> "Threshold":
        """A copy for steady noise, with lower thresholds."""
        lower = copy(self)
        lower.floors = lower.levels = lower.lowest = factor * self.floors
        lower.steady = True
        return lower

    def power(
        self,
        index: int | Indices,
        local: LocalPower,
        steady: bool | None = None,
        *,
        judging: bool = True,
    ) -> Floats:
        """What a template's statistic is divided by: for a verdict, or else for a trigger."""
        power, freedom = local.pooled(self._cap if judging else _MISFIT_CAP)
        if self.steady if steady is None else steady:
            least = power / (1 + _CHANCE * np.sqrt(2 / freedom))
            return np.asarray(np.maximum(self._drift[index], least))
        power = power.clip(self._quietest)
        return np.asarray(self._bursts[index] * power * np.sqrt(np.minimum(power, _LOUDEST)))

    def rate(self, index: int, normalised: float) -> float:
        """How often, for each row, the noise gives an alarm with so high a statistic."""
        level = normalised / self.law.weights[index]
        return max(self.law.rate(level), self.tail.rate_at(level) if self.tail else 0.0)

    def excess_rate(self) -> float | None:
        """Weak alarms over false ones asked, if far more come, in noise that is not Gaussian."""
        count, slots = self.background.weak_alarms()
        expected = self._asked * self.slot * slots
        return count / expected if self.tail and count > 3 * expected + 10 else None

    def record(
        self, matched: MatchedFilter, start: int, stop: int, alarms: dict[tuple[int, int], bool]
    ) -> None:
        """Adds the slots between these rows to the background.

        ``alarms`` tells, for the first and last row of each, whether it was weak."""
        templates, count = matched.bank.templates, (stop - start) // self.slot
        unseen = (self.screen / self.law.weights).min()
        slots = np.full((count, background.POWERS + len(templates)), unseen)
        for index, template in enumerate(templates):
            ends = template.ends(start + template.half, stop + template.half)
            if not len(ends):
                slots[:, background.POWERS + index] = np.nan
                continue
            z, slot = matched.reduce(index, ends), (ends - template.half - start - 1) // self.slot
            powers = np.vecdot(z @ template.relevance, z) / np.trace(template.relevance)
            windows = np.bincount(slot, None, count).clip(1)
            slots[:, background.POWERS + index] = np.bincount(slot, powers, count) / windows
            statistics = template.cone.estimate(z, self.screen[index])
            padded = np.concatenate([[0], statistics, [0]])
            high = statistics >= np.maximum(padded[:-2], padded[2:]).clip(self.screen[index])
            for first, last in alarms:
                centres = ends - template.half
                high &= (centres < first - template.samples) | (centres > last + template.samples)
            if high.any():
                local = LocalPower.around(matched, index, ends[high], z[high])
                for column, steady in (
                    (background.STEADY_PEAK, True),
                    (background.LOCAL_PEAK, False),
                ):
                    peaks = statistics[high] / self.power(index, local, steady)
                    np.maximum.at(slots[:, column], slot[high], peaks / self.law.weights[index])

        ends = start + self.slot * np.arange(1, count + 1)
        slots[:, background.SCATTER], watched = self._scatter(matched, ends)
        # The fit of a line's unknown past takes a part of the noise from its first slot.
        slots[ends <= self.slot, background.SCATTER] = np.nan
        if matched.bank.receiver.degree > 1:  # Squared noise has a law of its own.
            slots[:, background.SCATTER :] = np.nan
        for extent, weak in alarms.items():
            near = np.abs(ends - self.slot / 2 - np.mean(extent)) <= self.slot / 2
            slots[near, : background.SCATTER] = np.inf if weak else np.nan
            beside = (extent[0] < ends + self.slot / 2) & (ends - 1.5 * self.slot < extent[1])
            slots[beside, background.SCATTER] = np.nan
        self.background.add(slots[watched > 0.8])

    def _scatter(self, matched: MatchedFilter, ends: np.ndarray) -> tuple[Floats, Floats]:
        """In a middle template's band: log² power less that of χ², and the share measured."""
        index = len(matched.bank.templates) // 2
        template = matched.bank.templates[index]
        steps = np.arange(-max(self.slot // template.band, 1), 1)
        cells, measured = matched.cells(ends[:, None] + template.band * steps)
        cells, measured = cells / np.sqrt(template.band), measured / template.band
        count = measured.sum(axis=1) + 1e-3
        power = (cells**2 @ template.shares).sum(axis=1) / count
        half = count / np.sum(template.shares**2) / 2
        chance = polygamma(1, half) + (digamma(half) - np.log(half)) ** 2
        return np.minimum(np.log(power + 1e-9) ** 2, 2.0) - chance, measured.mean(axis=1)
