"""The recent past, cleaned of all that has been explained, and its whitened twin."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from magwatch.conditioning.ring import Ring
from magwatch.conditioning.rows import (
    BREAK,
    MISSING,
    UNSETTLED,
    Mask,
    Rows,
    count_before,
    flagged,
    join,
)
from magwatch.detection.whitening import Whitener
from magwatch_adapters.samples import Floats

LONGEST_APPEND = 8192
_OPEN_BREAKS = 4
_HARMLESS_LOSS, _WAIT = 3, 4
"""A few missing rows are predicted well. After more, the wait is at most so many times as long."""
_LARGEST_LIKELY_JUMP = 50.0
"""In units of the noise. It keeps a level still when the filter says next to nothing about it."""

Shape = Callable[[Floats], Floats]
"""From row numbers to values, shape (rows, channels)."""


@dataclass(frozen=True)
class Break:
    """A row where the level, and perhaps the slope, jumped by an amount still being measured."""

    row: int
    sloped: bool = False
    wait: int = 0
    """The rows after it that tell nothing, since the filter is recovering from a gap."""

    def shapes(self, rows: Floats) -> Floats:
        since = rows - self.row
        ramp = [since.clip(0) / 100] if self.sloped else []
        return np.column_stack([since >= 0, *ramp]).astype(float)


class Stream:
    """Rows in a ring buffer, numbered from zero, and kept whitened through every correction.

    A level that is wrong by a fraction of the noise looks like a target to a long window. So the
    jump at a break is measured again each time the rows after it have doubled.
    """

    def __init__(self, past: Rows, whitener: Whitener, keep: int) -> None:
        self.whitener = whitener
        self.rows = Ring(past, keep + whitener.memory, LONGEST_APPEND)
        self.white = Ring(np.zeros((keep, whitener.channels)), keep, LONGEST_APPEND)
        self.breaks: list[Break] = []
        self._level, self._slope = np.zeros((2, whitener.channels))
        self._tails: list[tuple[int, Shape]] = []
        self._given = self._own(past).copy()
        self._mend_at: int | None = None
        self._marked_until = {UNSETTLED: whitener.recovery}

    @property
    def stop(self) -> int:
        return self.rows.stop

    def values(self, start: int, stop: int | None = None) -> Floats:
        """The sensor's channels."""
        return self._own(self.rows[start:stop])

    def measured(self, start: int, stop: int | None = None) -> Mask:
        """The rows whose whitened values mean something."""
        return ~flagged(self.rows[start:stop], MISSING | UNSETTLED)

    def append(self, rows: Rows) -> int:
        """Takes the rows up to the next break or mending, and returns how many."""
        start = self.stop
        if flagged(rows[:1], BREAK)[0]:
            self._level = self._level + self._given[-1] - self.values(start - 1)[0]
            self.open(Break(start))
        count = min(len(rows), LONGEST_APPEND, (self._mend_at or start + len(rows)) - start)
        count = 1 + count_before(flagged(rows[1:count], BREAK))
        rows = join(rows[:count])
        numbers = np.arange(start, start + count, dtype=float)
        self._own(rows)[:] -= self._level + self._slope * numbers[:, None]
        self._tails = [(until, tail) for until, tail in self._tails if until > start]
        for until, tail in self._tails:
            self._own(rows)[: until - start] -= tail(numbers[: until - start])
        self._given = self._own(rows).copy()
        settled = self.breaks[-1].row + self.whitener.settling if self.breaks else 0
        for flag, until in [(UNSETTLED, settled), *self._marked_until.items()]:
            rows["flags"][: max(0, until - start)] |= flag
        self.rows.append(rows)
        self.white.append(np.zeros((count, self.whitener.channels)))
        self.whiten(start, refill=True)
        if self.breaks and (self._mend_at or 0) == self._first_mending(self.breaks[-1]):
            self.white[start:][:] = 0.0
        return count

    def truncate(self, stop: int) -> None:
        """Takes back the end of the last append."""
        self._given = self._given[: len(self._given) - (self.stop - stop)]
        self.rows.truncate(stop)
        self.white.truncate(stop)

    def whiten(self, start: int, *, refill: bool = False) -> None:
        """Whitens again from ``start`` on; with ``refill``, predicts the missing rows afresh."""
        start = max(start, 0)
        if start >= self.stop:
            return
        values = self.rows[start - self.whitener.memory :]["values"]
        if refill and (missing := flagged(self.rows[start:], MISSING)).any():
            self.whitener.forecast(values, missing)
        self.white[start:][:] = self.whitener(values) * self.measured(start)[:, None]

    def subtract(self, shape: Shape, start: int, until: int) -> None:
        """Removes a signal from the rows from ``start`` on, and from those to come."""
        start = max(start, 0)
        numbers = np.arange(start, min(until, self.stop), dtype=float)
        self.values(start)[: len(numbers)] -= shape(numbers)
        self._tails.append((until, shape))
        self._given[-1] -= shape(np.array([self.stop - 1.0]))[0] * (until >= self.stop)
        self.whiten(start, refill=True)

    def excise(self, start: int, stop: int) -> None:
        """Treats rows as if they had never come."""
        self.rows[max(start, 0) : min(stop, self.stop)]["flags"] |= MISSING
        self.whiten(start, refill=True)

    def mark(self, flag: np.uint16, start: int, until: int) -> None:
        """Flags the rows from ``start`` on, and those to come."""
        self.rows[max(start, 0) : min(until, self.stop)]["flags"] |= flag
        self._marked_until[flag] = max(self._marked_until.get(flag, 0), until)
        self.whiten(start)

    def open(self, jump: Break) -> None:
        """Starts to measure a break."""
        before = self.rows[jump.row - self.whitener.recovery : jump.row][::-1]
        lost = count_before(~flagged(before, MISSING))
        if lost > _HARMLESS_LOSS:
            jump = replace(jump, wait=min(self.whitener.recovery, _WAIT * lost))
            self.mark(UNSETTLED, jump.row, jump.row + jump.wait)
        others = [
            other for other in self.breaks if other.row != jump.row or other.sloped > jump.sloped
        ]
        if all(other.row != jump.row for other in others):
            others.append(jump)
        self.breaks = sorted(others, key=lambda other: other.row)[-_OPEN_BREAKS:]
        self._mend_at = max(self._first_mending(self.breaks[-1]), self.stop)

    def responses(self, breaks: list[Break], start: int, stop: int) -> Floats:
        """What unit jumps at ``breaks`` do to the whitened rows, (rows, channels, unknowns)."""
        numbers = np.arange(start - self.whitener.memory, stop, dtype=float)
        return self.whitener.respond(np.hstack([jump.shapes(numbers) for jump in breaks]))

    def mend_if_due(self) -> None:
        if self._mend_at is not None and self.stop >= self._mend_at:
            self.mend()

    def mend(self) -> None:
        """Measures the open breaks by least squares on the whitened rows, and removes them."""
        memory = self.whitener.memory
        self.breaks = [
            b for b in self.breaks if self.stop - b.row <= memory * (1 if b.sloped else 0.7)
        ]
        if not self.breaks or self.breaks[0].row >= self.stop:
            self._mend_at = self.stop + 1 if self.breaks else None
            return
        start, newest = self.breaks[0].row, self.breaks[-1]
        self.whiten(start)
        design = self.responses(self.breaks, start, self.stop) * self.measured(start)[:, None, None]
        design = design.reshape(-1, design.shape[2])
        sigma = np.repeat(self.whitener.sigma, design.shape[1] // self.whitener.channels)
        normal = design.T @ design + np.diag((_LARGEST_LIKELY_JUMP * sigma) ** -2)
        sizes = np.linalg.solve(normal, design.T @ self.white[start:].ravel())

        def jumps(numbers: Floats) -> Floats:
            shapes = np.hstack([jump.shapes(numbers) for jump in self.breaks])
            return shapes @ sizes.reshape(self.whitener.channels, -1).T

        removed = jumps(np.arange(start, self.stop + 1, dtype=float))
        slope = removed[-1] - removed[-2]
        self.values(start)[:] -= removed[:-1]
        self._given[-1] -= removed[-2]
        self._level, self._slope = (
            self._level + removed[-1] - slope * self.stop,
            self._slope + slope,
        )
        self.whiten(start)
        growth = 0.25 if any(jump.sloped for jump in self.breaks) else 1.0
        self._mend_at = self.stop + max(1, int(growth * (self.stop - newest.row - newest.wait)))

    def _first_mending(self, jump: Break) -> int:
        return jump.row + max(self.whitener.settling, jump.wait) + 3

    def _own(self, rows: Rows) -> Floats:
        own: Floats = rows["values"][:, : self.whitener.channels]
        return own
