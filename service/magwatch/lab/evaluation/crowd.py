"""A recording crowded with known objects, searched by magwatch and by the usual peak picker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy.signal import find_peaks

from magwatch.lab.evaluation import peers
from magwatch.lab.evaluation.scoring import Outcome, matches, watch
from magwatch.lab.simulation import Sensor, Truth
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import TRIAXIAL, Floats, Samples

MATCH_SCALES = 1.5
"""Half the usual tolerance: among objects a few D/V apart, any time at all would meet that."""
_GAP_ROWS = 5


@dataclass(frozen=True)
class Crowd:
    """The samples, how to search them, and what is in them."""

    samples: Samples
    settings: DetectorSettings
    passes: Sequence[Truth]

    def watch(self, cuts: Sequence[int] = ()) -> Outcome:
        """What magwatch finds, fed in blocks that start at the rows ``cuts``."""
        edges = pairwise([0, *cuts, len(self.samples)])
        outcome = watch(self.settings, (self.samples[a:b] for a, b in edges), self.passes)
        return replace(outcome, match_scales=MATCH_SCALES)

    def picked(self, count: int) -> list[Truth]:
        """The passes among the ``count`` best peaks of the analytic signal of the total field.

        The picker gets whichever of its settings finds the most on these very samples.
        """
        tries = (matches(self.passes, times_s[:count], MATCH_SCALES) for times_s in self._picks())
        return [self.passes[index] for index, _ in max(tries, key=len)]

    def _picks(self) -> Iterator[Floats]:
        """For each smoothing, least distance and ranking, the times of the peaks, best first."""
        stretches = unbroken(self.samples)
        time_s = np.concatenate([part.columns["time"] for part in stretches])
        scales_s = [truth.time_scale_s for truth in self.passes]
        shortest, longest = Sensor.of(self.samples).rate_hz * np.percentile(scales_s, [0, 100])
        for _, envelope in peers.analytic_signal(shortest, longest):
            amplitude = np.concatenate([envelope(_total_nt(part)) for part in stretches])
            for apart, rank in product((1, 3), ("peak_heights", "prominences")):
                rows, peaks = find_peaks(
                    amplitude,
                    height=0,
                    prominence=0,
                    distance=max(apart * shortest, 1),
                    wlen=max(8 * longest, 3),
                )
                yield time_s[rows[np.argsort(-peaks[rank])]]


def unbroken(samples: Samples) -> list[Samples]:
    """The stretches between the gaps of a recording, without its blank rows."""
    samples = samples[np.isfinite(samples.column("time") + _total_nt(samples))]
    steps_s = np.diff(samples.column("time"))
    gaps = np.flatnonzero(np.abs(steps_s) * Sensor.of(samples).rate_hz > _GAP_ROWS) + 1
    return [samples[start:stop] for start, stop in pairwise([0, *gaps, len(samples)])]


def _total_nt(samples: Samples) -> Floats:
    if "f" in samples.columns:
        return samples.columns["f"]
    return np.asarray(np.linalg.norm([samples.column(name) for name in TRIAXIAL], axis=0))
