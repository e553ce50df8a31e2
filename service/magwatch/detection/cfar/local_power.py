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
        cls,
        matched: MatchedFilter,
        index: int | Indices,
        ends: Indices,
        z: Floats,
        *,
        causal: bool = False,
    ) -> "LocalPower":
        """Without the pass that each window's z stands for. If ``causal``, nothing after counts.

        ``index`` is the template of all the windows, or of each.
        """
        bank, index = matched.bank, np.full(len(ends), index)
        (explain, left), band, shares = bank.likely, bank.bands[index, None], bank.shares[index]
        count = 2 * bank.halves[index, None] // band
        # Each window's length is cut into as many cells, of which the last few may be empty.
        lengths = np.arange(-BEFORE - 1, AFTER * (not causal))
        firsts, steps = ends[:, None] + band * count * lengths, np.arange(explain.shape[2] + 1)
        cells, rows = matched.cells(firsts[..., None] + (band * np.minimum(steps, count))[:, None])
        by_template = np.zeros((len(z), *explain.shape[:2]))
        by_template[np.arange(len(z)), index] = z
        passes = by_template.reshape(len(z), -1) @ explain.reshape(by_template[0].size, -1)
        cells[:, BEFORE] -= passes.reshape(cells[:, 0].shape) * (rows[:, BEFORE] / band)[..., None]
        energy = np.einsum("wlnc,wlnc->wlc", cells, cells) @ shares[..., None]
        both = np.array([energy[..., 0], np.einsum("wln->wl", rows)])
        both[1, :, BEFORE] *= left[index] / count[:, 0]
        # In a squared mode a pass amplifies the noise under it.
        both[:, :, BEFORE] *= bank.receiver.degree == 1
        parts = np.sign(lengths + 1)[:, None] == [-1, 0, 1]
        return cls(*(both @ parts / (band * np.vecdot(shares, shares)[:, None])))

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
