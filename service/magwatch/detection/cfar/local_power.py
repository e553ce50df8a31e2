"""The power of the whitened residual around a window, in the band of its template.

Real noise comes in bursts, far faster than a model can be relearnt. A burst goes on around what it
throws up, while a dipole stands alone. These are the reference cells of a cell-averaging CFAR.
"""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch_adapters.samples import Floats

BEFORE, AFTER = 2, 1
"""The lengths of the reference cells on either side, in windows."""
_WEIGHTS = np.array([1.0, 3.0, 1.0])
"""Before, in and after the window. Its own residual also tests the shape, as a χ² would."""
_MISFIT_CAP = 5.0
"""A window counts as at most so many times louder than its louder side. A wreck is no dipole, and
must not hide behind its own misfit."""


@dataclass(frozen=True)
class LocalPower:
    """Energy and degrees of freedom before, in and after each window, shape (windows, 3).

    Their ratio is 1 on average where the noise model holds.
    """

    energy: Floats
    freedom: Floats

    @classmethod
    def around(
        cls, matched: MatchedFilter, index: int, ends: Indices, z: Floats, *, causal: bool = False
    ) -> "LocalPower":
        """Without the pass that each window's z stands for. If ``causal``, nothing after counts."""
        template = matched.bank.templates[index]
        count = len(template.coarse)
        cells, measured = matched.cells(
            index, ends, -(BEFORE + 1) * count, AFTER * count * (not causal)
        )
        inside = slice(BEFORE * count, (BEFORE + 1) * count)
        explain, freedom = template.likely
        cells[:, inside] -= (z @ explain).reshape(len(z), count, -1) * measured[:, inside, None]
        # In a squared mode a pass amplifies the noise under it.
        measured[:, inside] *= freedom / count * (matched.bank.receiver.degree == 1)
        energies = cells**2 @ template.shares * (measured > 0)
        parts = np.searchsorted([inside.start, inside.stop], np.arange(cells.shape[1]), "right")
        sums = (parts[:, None] == np.arange(3)) / np.sum(template.shares**2)
        return cls(energies @ sums, measured @ sums)

    @property
    def parts(self) -> Floats:
        """The power of each part, drawn towards 1 where it rests on next to nothing."""
        return (self.energy + 1) / (self.freedom + 1)

    @property
    def pooled(self) -> tuple[Floats, Floats]:
        """The power of all three parts, and its degrees of freedom."""
        parts, weighted = self.parts, self.freedom * _WEIGHTS
        parts[:, 1] = np.minimum(parts[:, 1], _MISFIT_CAP * parts[:, ::2].max(axis=1).clip(1))
        total = weighted.sum(axis=1) + 1
        return (np.vecdot(parts, weighted) + 1) / total, total**2 / (weighted @ _WEIGHTS + 1)
