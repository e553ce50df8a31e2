"""The lengths that follow from the sample rate, the speed and the ranges."""

from dataclasses import dataclass

import numpy as np

from magwatch.settings import DetectorSettings

_ROWS_PER_SHORTEST, _FEWEST_PER_SHORTEST, _MOST_PER_LONGEST = 16, 4, 4000
"""Memory goes with the rows of the longest scale, so a very wide bank is decimated further."""
_MOST_LOST_SAMPLES = 100_000
SLOWEST, FASTEST = 1 / 3, 4.0
"""How far the bank can follow the speed, relative to the one it was laid out for."""


@dataclass(frozen=True)
class Pace:
    """``shortest`` and ``longest`` are time scales in rows, after decimation by ``factor``."""

    sample_interval_s: float
    speeds_mps: tuple[float, float]
    factor: int
    shortest: float
    longest: int

    @classmethod
    def of(
        cls,
        settings: DetectorSettings,
        interval_s: float,
        speeds_mps: tuple[float, float],
        held: int = 1,
    ) -> "Pace":
        """Each reading is ``held`` for so many samples, which are then worth one row at most."""
        shortest, longest = np.divide(settings.range_m, speeds_mps[::-1]) / interval_s
        thrifty = min(longest / _MOST_PER_LONGEST, shortest / _FEWEST_PER_SHORTEST)
        factor = max(held, int(shortest / _ROWS_PER_SHORTEST), int(thrifty))
        return cls(
            interval_s, speeds_mps, factor, shortest / factor, max(4, round(longest / factor))
        )

    @property
    def longest_gap(self) -> int:
        """The most rows that a line may lose: a little over half a window, if memory allows."""
        return min(int(3.6 * self.longest), _MOST_LOST_SAMPLES // self.factor + 1)

    @property
    def interval_s(self) -> float:
        """The time between rows."""
        return self.sample_interval_s * self.factor
