"""Sliding the templates over whitened rows."""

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

    def cells(self, edges: Indices) -> tuple[Floats, Floats]:
        """The sums of the rows between successive ``edges``, and how many were measured.

        For edges (..., cells + 1), the shapes are (..., cells, channels) and (..., cells).
        """
        sums = self._sums.take(edges - self._origin, 0, mode="clip")
        counts = self._counts.take(edges - self._origin, mode="clip")
        return sums[..., 1:, :] - sums[..., :-1, :], counts[..., 1:] - counts[..., :-1]
