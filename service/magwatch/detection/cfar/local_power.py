"""The power of the whitened residual around a window, in the band of its template.

Real noise comes in bursts, far faster than a model can be relearnt. A burst goes on around what it
throws up, while a dipole stands alone. These are the reference cells of a cell-averaging CFAR.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.templates import Bank
from magwatch_adapters.samples import Floats

BEFORE, AFTER = 2, 1
"""The lengths of the reference cells on either side, in windows."""
_WEIGHTS = np.array([1.0, 4.5, 1.0])
"""Before, in and after the window. Its own residual also tests the shape, as a χ² would."""
_LENGTHS = np.arange(-BEFORE, AFTER + 1)
_PARTS = np.sign(_LENGTHS)[:, None] == [-1, 0, 1]
"""Which of the window's lengths lie before, in and after it."""


class _Layout:
    """For each template of a bank, the window's lengths cut into cells of ``band`` rows.

    The templates that have fewer cells than others end with empty ones.
    """

    def __init__(self, bank: Bank) -> None:
        counts = [2 * each.half // each.band for each in bank.templates]
        most, (dimension, _) = max(counts), bank.templates[0].factor.shape
        self.edges = np.zeros((len(counts), len(_LENGTHS), most + 1), int)
        """Counted from the end of the window."""
        self.likeliest = np.zeros((len(counts), dimension, most, bank.receiver.channels))
        """From z to the mean of the likeliest pass in each of the window's own cells."""
        self.weights = np.zeros((len(counts), 1, most * bank.receiver.channels))
        self.freedom = np.zeros((len(counts), len(_LENGTHS)))
        """For each measured row."""
        for at, (each, count) in enumerate(zip(bank.templates, counts, strict=True)):
            band, shares, runs = each.band, each.shares, each.band // each.pool
            steps = np.minimum(np.arange(most + 1), count)
            self.edges[at] = band * (count * (_LENGTHS[:, None] - 1) + steps)
            filters = each.filters.reshape(-1, len(shares), dimension)[-count * runs :]
            means = filters.reshape(count, runs, *filters.shape[1:]).mean(axis=1)
            explained = means @ each.relevance
            used = (explained * (2 * means - explained)).sum(axis=(0, 2)) @ shares * band
            self.likeliest[at, :, :count] = explained.transpose(2, 0, 1)
            self.freedom[at] = 1 / (band * shares @ shares)
            self.weights[at] = np.tile(shares, most) * self.freedom[at, 0]
            self.freedom[at, BEFORE] *= max(count - used, 1.0) / count


_LAYOUTS: WeakKeyDictionary[Bank, _Layout] = WeakKeyDictionary()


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
        layout = _LAYOUTS.get(bank) or _LAYOUTS.setdefault(bank, _Layout(bank))
        lengths = BEFORE + 1 + AFTER * (not causal)
        cells, rows = matched.cells(ends[:, None, None] + layout.edges[index, :lengths])
        by_template = np.zeros((len(z), len(layout.edges), z.shape[1]))
        by_template[np.arange(len(z)), index] = z
        passes = by_template.reshape(len(z), -1).dot(layout.likeliest.reshape(-1, cells[0, 0].size))
        cells[:, BEFORE] -= passes.reshape(cells[:, 0].shape) * rows[:, BEFORE, :, None]
        cells = cells.reshape(len(z), lengths, -1)
        energy = np.vecdot(cells * cells, layout.weights[index])
        freedom = rows.dot(np.ones(rows.shape[2])) * layout.freedom[index, :lengths]
        # In a squared mode a pass amplifies the noise under it.
        parts = _PARTS[:lengths] * [1, bank.receiver.degree == 1, 1]
        return cls(energy.dot(parts), freedom.dot(parts))

    @property
    def before(self) -> "LocalPower":
        """Of the rows before each window alone."""
        return LocalPower(self.energy * [1, 0, 0], self.freedom * [1, 0, 0])

    @property
    def parts(self) -> Floats:
        """The power of each part, drawn towards 1 where it rests on next to nothing."""
        return (self.energy + 1) / (self.freedom + 1)

    def pooled(self, cap: float) -> tuple[Floats, Floats]:
        """The power of all three parts, and its degrees of freedom.

        The window counts as at most ``cap`` times louder than its louder side.
        """
        parts, weighted = self.parts, self.freedom * _WEIGHTS
        louder = np.maximum(np.maximum(parts[:, 0], parts[:, 2]), 1.0)
        parts[:, 1] = np.minimum(parts[:, 1], cap * louder)
        total = self.freedom.dot(_WEIGHTS) + 1
        return (np.vecdot(parts, weighted) + 1) / total, total**2 / (weighted.dot(_WEIGHTS) + 1)
