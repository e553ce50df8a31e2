"""The threshold of each scale."""

import numpy as np

from magwatch.conditioning.pace import Pace
from magwatch.conditioning.rows import Indices
from magwatch.detection.bank import Bank
from magwatch.detection.null import NullLaw
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch_adapters.samples import Floats


class Threshold:
    """The level that gives the false-alarm rate asked for in Gaussian noise."""

    def __init__(self, settings: DetectorSettings, pace: Pace) -> None:
        hourly = settings.false_alarms_per_hour
        self._per_row = hourly * pace.interval_s / 3600 if hourly else None
        self._pfa = settings.pfa or DEFAULT_PFA
        self.history: Floats = np.empty(0)

    def rough_pfa(self, bank: Bank) -> float:
        return 2 * self._per_row * bank.hop if self._per_row else self._pfa

    def update(self, bank: Bank, law: NullLaw, settled: int) -> None:
        floor = law.for_rate(self._per_row) if self._per_row else law.for_pfa(self._pfa)
        self.floors = self.levels = np.full(len(bank.scales), floor)
        self.screen = floor

    def observe(self, bank: Bank, ends: Indices, statistics: Floats) -> None:
        pass
