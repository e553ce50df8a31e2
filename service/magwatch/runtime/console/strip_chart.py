"""A sensor's recent traces, thinned to about one column for each pixel of a screen."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from magwatch.messages import Trace
from magwatch_adapters.samples import Floats

MAX_COLUMNS = 1500
_COLUMNS_PER_DELAY = 50
_COLUMNS_PER_STRETCH = 100
_ROWS_PER_FOLD = 200
_RANGE_TOLERANCE = 0.05
_DELAY_WITHOUT_BANK_S = 10.0


@dataclass(frozen=True)
class _Layout:
    """What the cells of a column mean."""

    channels: tuple[str, ...]
    range_m: Floats
    delay_s: Floats

    @property
    def column_s(self) -> float:
        """Follows the slowest signature, so that a walker and a ship both see whole passes."""
        longest_delay_s = float(self.delay_s.max(initial=0.0)) or _DELAY_WITHOUT_BANK_S
        return longest_delay_s / _COLUMNS_PER_DELAY

    def fits(self, trace: Trace) -> bool:
        """The ranges waver with the speed, mostly by less than the picture can show."""
        return (
            trace.channels == self.channels
            and trace.range_m.shape == self.range_m.shape
            and not (abs(trace.range_m - self.range_m) > _RANGE_TOLERANCE * self.range_m).any()
        )


@dataclass(frozen=True)
class _Stretch:
    """Columns with one layout, each with the revision at which it was made."""

    layout: _Layout
    revisions: Floats
    columns: Floats

    def extended(self, other: Self) -> Self:
        return replace(
            self,
            revisions=np.concatenate([self.revisions, other.revisions]),
            columns=np.concatenate([self.columns, other.columns]),
        )


class StripChart:
    """Keeps the newest ``MAX_COLUMNS`` columns, and at most one stretch more.

    A column is: first time, last time, statistic, threshold, the lowest anomaly of each channel,
    the highest, and the bank. It keeps the extremes of its rows, so thinning hides no peak.
    """

    def __init__(self, next_revision: Callable[[], int]) -> None:
        self._next_revision = next_revision
        self._layout = _Layout((), np.empty(0), np.empty(0))
        self._pending: list[Floats] = []
        self._pending_rows = 0
        self._stretches: deque[_Stretch] = deque()
        self._column_count = 0

    def add(self, trace: Trace) -> None:
        """Copies the rows aside. They are thinned in batches, or when somebody looks."""
        if not len(trace.time):
            return
        if not self._layout.fits(trace):
            self._fold(keep_open=False)
            self._layout = _Layout(trace.channels, trace.range_m.copy(), trace.delay_s.copy())
        cells = [trace.time, trace.statistic, trace.threshold, trace.anomaly, trace.bank]
        self._pending.append(np.column_stack(cells))
        self._pending_rows += len(trace.time)
        if self._pending_rows >= _ROWS_PER_FOLD:
            self._fold(keep_open=False)

    def since(self, revision: int) -> list[dict[str, object]]:
        """The stretches of columns made after ``revision``, oldest first."""
        self._fold(keep_open=True)
        return [
            {
                "channels": stretch.layout.channels,
                "range_m": stretch.layout.range_m,
                "delay_s": stretch.layout.delay_s,
                "column_s": stretch.layout.column_s,
                "columns": stretch.columns[stretch.revisions > revision],
            }
            for stretch in self._stretches
            if stretch.revisions[-1] > revision
        ]

    def _fold(self, *, keep_open: bool) -> None:
        """Turns the pending rows into columns, but for the last one if it is to go on filling."""
        if not self._pending:
            return
        rows = np.concatenate(self._pending)
        slot = rows[:, 0] // self._layout.column_s
        edges = np.flatnonzero(np.r_[True, slot[1:] != slot[:-1], not keep_open])
        edges = edges[-MAX_COLUMNS - 1 :]
        rest = rows[edges[-1] :].copy()
        self._pending, self._pending_rows = [rest] if len(rest) else [], len(rest)
        if len(edges) > 1:
            closed = rows[edges[0] : edges[-1]]
            columns = _thin(closed, edges - edges[0], len(self._layout.channels))
            revisions = np.full(len(columns), float(self._next_revision()))
            self._keep(_Stretch(self._layout, revisions, columns))

    def _keep(self, stretch: _Stretch) -> None:
        self._column_count += len(stretch.columns)
        if self._stretches:
            last = self._stretches[-1]
            if last.layout is stretch.layout and len(last.columns) < _COLUMNS_PER_STRETCH:
                stretch = self._stretches.pop().extended(stretch)
        self._stretches.append(stretch)
        while self._column_count - len(self._stretches[0].columns) >= MAX_COLUMNS:
            self._column_count -= len(self._stretches.popleft().columns)


def _thin(rows: Floats, edges: NDArray[np.intp], channel_count: int) -> Floats:
    """One column for the rows between each edge and the next."""
    starts, ends = edges[:-1], edges[1:] - 1
    time, statistic, threshold = rows[:, :3].T
    anomaly, bank = np.split(rows[:, 3:], [channel_count], axis=1)
    # A statistic must stay with its own threshold, which differs from range to range.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.nan_to_num(statistic / threshold, nan=-np.inf)
    column_of_row = np.repeat(np.arange(len(starts)), np.diff(edges))
    peaks = np.lexsort((ratio, column_of_row))[ends]
    # Rounded to what can be seen, which keeps the JSON short.
    return np.column_stack(
        [
            time[starts].round(3),
            time[ends].round(3),
            statistic[peaks].round(2),
            threshold[peaks].round(2),
            _significant(np.fmin.reduceat(anomaly, starts)),
            _significant(np.fmax.reduceat(anomaly, starts)),
            np.fmax.reduceat(bank, starts).round(2),
        ]
    )


def _significant(values: Floats) -> Floats:
    """Rounded to four significant digits, since the size of an anomaly depends on the mode."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(3 - np.floor(np.log10(np.abs(values))), 0, 22)
        rounded: Floats = np.round(values * scale) / scale
    return rounded
