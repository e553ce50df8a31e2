"""A preallocated buffer of the newest part of a stream."""

from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from magwatch.conditioning.rows import opaque

_Item = TypeVar("_Item", bound=np.generic)


class Ring(Generic[_Item]):
    """Holds at least the last ``keep`` entries, addressed by their position in the whole stream.

    Slices are contiguous, writable views, valid until the next append. For that the buffer is
    longer than ``keep`` and moves its tail to the front when it fills.
    """

    def __init__(self, past: NDArray[_Item], keep: int, longest_append: int) -> None:
        """``past`` takes the positions before zero."""
        self._data = np.zeros((2 * keep + longest_append, *past.shape[1:]), past.dtype)
        self._records, self._keep = opaque(self._data), keep
        self._first = self.stop = -len(past)
        self.append(past)

    def append(self, entries: NDArray[_Item]) -> None:
        used = self.stop - self._first
        if used + len(entries) > len(self._data):
            self._records[: self._keep] = self._records[used - self._keep : used]
            self._first, used = self.stop - self._keep, self._keep
        self._records[used : used + len(entries)] = opaque(entries)
        self.stop += len(entries)

    @property
    def start(self) -> int:
        """The first position that is sure to be held."""
        return max(self._first, self.stop - self._keep)

    def __getitem__(self, span: "slice[int, int | None, Any]") -> NDArray[_Item]:
        stop = self.stop if span.stop is None else span.stop
        if not self._first <= span.start <= stop <= self.stop:
            raise IndexError(f"{span.start}:{stop} is outside {self._first}:{self.stop}")
        return self._data[span.start - self._first : stop - self._first]
