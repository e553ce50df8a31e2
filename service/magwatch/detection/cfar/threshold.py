"""The CFAR: a window passes if its statistic over the local power exceeds the threshold."""

from copy import copy

import numpy as np

from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar.background import SLOT, Background, Tail
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.null import NullLaw
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch_adapters.samples import Floats

_CHANCE = 3.5
"""In standard deviations: how far chance alone can lift the local power."""
_QUIETEST = 0.4
"""Less local power than this is luck."""
_SCREEN = 0.3
"""The background keeps the peaks that Gaussian noise reaches in this share of the slots."""


class Threshold:
    """For each template, ``levels`` is the threshold and ``floors`` what Gaussian noise needs."""

    law: NullLaw

    def __init__(self, settings: DetectorSettings, pace: Pace) -> None:
        hourly = settings.false_alarms_per_hour
        self._per_row = hourly * pace.interval_s / 3600 if hourly else None
        self._pfa = settings.pfa or DEFAULT_PFA
        self.slot = SLOT * pace.longest
        self.background = Background()
        self.tail = Tail()
        self.floors = self.levels = self.screen = self._drift = np.empty(0)
        self._unsteadiness = 0.0

    def rough_pfa(self, bank: Bank) -> float:
        """About the chance for each window that was asked for."""
        return 2 * self._per_row * bank.hop if self._per_row else self._pfa

    @property
    def stationary(self) -> bool:
        """Whether the noise has kept its level."""
        return self._unsteadiness < 0.05

    def update(self, law: NullLaw) -> None:
        """Sets the thresholds from the law for Gaussian noise and from the background."""
        floor = law.for_rate(self._per_row) if self._per_row else law.for_pfa(self._pfa)
        lowest = min(floor, law.for_rate(_SCREEN / self.slot))
        self.law, self._drift = law, self.background.drift(len(law.weights))
        self._unsteadiness = self.background.unsteadiness()
        for _ in range(2):
            self.tail = self.background.tail(law, self.slot, lowest, self.tail.real(floor))
        self.floors, self.screen = floor * law.weights, lowest * law.weights
        self.levels = self.tail.real(floor) * law.weights

    def lowered(self, factor: float) -> "Threshold":
        """A copy with lower thresholds."""
        lower = copy(self)
        lower.floors = lower.levels = factor * self.floors
        return lower

    def power(self, index: int, power: Floats, freedom: Floats) -> Floats:
        """The likeliest local power of a template's noise, given a measurement of it."""
        drift, chance = self._drift[index], 2 / freedom
        weight = self._unsteadiness / (self._unsteadiness + chance)
        shrunk = drift * (np.maximum(power, _QUIETEST) / drift) ** weight
        return np.asarray(np.maximum(shrunk, power / (1 + _CHANCE * np.sqrt(chance))))

    def rate(self, index: int, normalised: float) -> float:
        """How often, for each row, the noise gives an alarm with so high a statistic."""
        return self.law.rate(self.tail.gaussian(normalised / self.law.weights[index]))

    def excess_rate(self) -> float | None:
        return None

    def record(self, matched: MatchedFilter, start: int, stop: int, alarms: list[float]) -> None:
        """Adds the slots between these rows to the background; ``alarms`` are their centres."""
        templates, count = matched.bank.templates, (stop - start) // self.slot
        slots = np.zeros((count, 2 + len(templates)))
        for index, template in enumerate(templates):
            ends = template.ends(start + template.half, start + count * self.slot + template.half)
            if not len(ends):
                slots[:, 2 + index] = np.nan
                continue
            z, slot = matched.reduce(index, ends), (ends - template.half - start - 1) // self.slot
            powers = np.vecdot(z @ template.relevance, z) / np.trace(template.relevance)
            slots[:, 2 + index] = np.bincount(slot, powers, count) / np.bincount(
                slot, None, count
            ).clip(1)
            screen = _QUIETEST ** (not self.stationary) * self.screen[index]
            statistics = template.cone.statistic(z, np.inf, screen)
            padded = np.pad(statistics, 1)
            high = (statistics >= screen) & (statistics >= np.maximum(padded[:-2], padded[2:]))
            if high.any():
                local = LocalPower.around(matched, index, ends[high], z[high])
                peaks = statistics[high] / self.power(index, *local.pooled)
                np.maximum.at(slots[:, 0], slot[high], peaks / self.law.weights[index])

        index = len(templates) // 3
        ends = start + self.slot * np.arange(1, count + 1)
        cells, measured = matched.cells(index, ends, -(self.slot // templates[index].band), 0)
        freedom = measured.sum(axis=1) / np.sum(templates[index].shares ** 2) + 1e-9
        power = (cells**2 @ templates[index].shares).sum(axis=1) / (measured.sum(axis=1) + 1e-9)
        slots[:, 1] = np.minimum(np.log(power + 1e-9) ** 2, 2.0) - 2 / freedom
        if matched.bank.receiver.degree > 1:  # Squared noise has a law of its own.
            slots[:, 1:] = np.nan
        for centre in alarms:
            slots[np.abs(ends - self.slot / 2 - centre) < self.slot * 5 / 6, 0] = np.nan
        self.background.add(slots[measured.mean(axis=1) > 0.8])
