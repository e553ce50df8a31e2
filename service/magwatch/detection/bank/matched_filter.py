"""Sliding the templates over whitened rows."""

import numpy as np

from magwatch.conditioning.rows import Indices, Mask
from magwatch.detection.bank.templates import Bank, running_sums
from magwatch_adapters.samples import Floats


class MatchedFilter:
    """A copy of whitened rows from row ``origin`` on. The rows after them count as missing."""

    def __init__(self, bank: Bank, white: Floats, measured: Mask, origin: int) -> None:
        self.bank, self._origin = bank, origin
        self._sums, self._counts = running_sums(white), running_sums(measured[:, None])[:, 0]

    def reduce(self, index: int, ends: Indices) -> Floats:
        """z of one template's windows with these ascending ends."""
        return self.bank.templates[index].reduce(self._sums, ends - self._origin)

    def cells(self, index: int, ends: Indices, first: int, last: int) -> tuple[Floats, Floats]:
        """Normalised sums of ``band`` rows, from ``first`` to ``last`` bands after each end.

        Also the share of each sum's rows that were measured. Shapes (ends, cells, channels) and
        (ends, cells).
        """
        band = self.bank.templates[index].band
        edges = (ends - self._origin)[:, None] + band * np.arange(first, last + 1)
        sums, counts = (each.take(edges, 0, mode="clip") for each in (self._sums, self._counts))
        return (sums[:, 1:] - sums[:, :-1]) / np.sqrt(band), (counts[:, 1:] - counts[:, :-1]) / band
