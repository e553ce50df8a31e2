"""Sliding the templates over whitened rows."""

from functools import cached_property

from magwatch.conditioning.rows import Indices, Mask
from magwatch.detection.bank.templates import Bank, running_sums
from magwatch_adapters.samples import Floats


class MatchedFilter:
    """A copy of whitened rows from row ``origin`` on. The rows after them count as missing."""

    def __init__(self, bank: Bank, white: Floats, measured: Mask, origin: int) -> None:
        self.bank, self._origin = bank, origin
        self._sums, self._measured = running_sums(white), measured.copy()

    def reduce(self, index: int, ends: Indices) -> Floats:
        """z of one template's windows with these ends."""
        return self.bank.templates[index].reduce(self._sums, ends - self._origin)

    def slide(self, index: int, first: int, count: int) -> Floats:
        """z of so many successive windows of one template, from the one that ends at ``first``."""
        return self.bank.templates[index].slide(self._sums, first - self._origin, count)

    def cells(self, edges: Indices) -> tuple[Floats, Floats]:
        """The sums of the rows between successive ``edges``, and how many were measured.

        For edges (..., cells + 1), the shapes are (..., cells, channels) and (..., cells).
        """
        edges = edges - self._origin
        sums, counts = self._sums.take(edges, 0, mode="clip"), self._counts.take(edges, mode="clip")
        return sums[..., 1:, :] - sums[..., :-1, :], counts[..., 1:] - counts[..., :-1]

    @cached_property
    def _counts(self) -> Floats:
        return running_sums(self._measured[:, None])[:, 0]
