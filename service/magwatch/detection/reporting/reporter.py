"""Turns the work of a search into alarms, traces, tracks and the figures of a status."""

from collections.abc import Callable
from typing import Any

import numpy as np

from magwatch.conditioning.rows import Rows, join
from magwatch.conditioning.tally import Tally
from magwatch.detection.bank.templates import Bank
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.scoring import masking
from magwatch.detection.line import Line
from magwatch.detection.reporting import sensitivity, status, streams
from magwatch.detection.reporting.alarms import AlarmWriter
from magwatch.detection.search import Search
from magwatch.messages import Alarm, Trace, Track
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats


class Reporter:
    """The observer of a sensor's searches."""

    def __init__(
        self,
        settings: DetectorSettings,
        tally: Tally,
        on_trace: Callable[[Trace], None] | None,
        on_track: Callable[[Track], None] | None,
    ) -> None:
        self._tally, self._on_trace, self._on_track = tally, on_trace, on_track
        self.tracing, self.tracking = on_trace is not None, on_track is not None
        self._writer = AlarmWriter(settings)
        self._alarms: list[Alarm] = []
        self._newest: Floats | None = None
        self._skipped: list[Rows] = []
        self._at_floors: tuple[Bank | None, Floats, Floats] = None, np.empty(0), np.empty(0)

    def found(self, finding: Finding) -> None:
        self._tally.alarms += finding.verdict in ("dipole", "extended")
        self._alarms.append(self._writer(finding))

    def scanned(self, search: Search, line: Line, start: int, windows: np.ndarray) -> None:
        if self._on_trace and len(table := streams.tabulated(line, start, windows, self._newest)):
            self._newest = table[-1]
            self._on_trace(streams.trace(line, start, table))

    def searched(self, search: Search, line: Line, start: int, stop: int) -> None:
        self.flush(search)
        assert self._on_track
        step = max(search.pace.longest // 2, 1)
        centres = np.minimum(np.arange(start, stop, step) + step // 2, stop - 1)
        ends = centres[:, None] + line.bank.halves
        levels = sensitivity.thresholds(line, search.state.threshold, ends)[1]
        levels = np.maximum(levels, masking(line, search.state.threshold, ends))
        peaks = self._weakest(search, line, levels)[0].repeat(step, axis=0)[: stop - start]
        self._on_track(streams.track(search, line.residual.rows[start:stop], line, peaks))

    def skipped(self, search: Search, rows: Rows) -> None:
        if self._on_trace and search.line:
            self._on_trace(streams.blank_trace(search.line, rows))
        if self._on_track:
            rows, length = join(*self._skipped, rows), 2 * search.pace.longest
            whole = len(rows) // length * length
            self._skipped = [rows[whole:]]
            for part in rows[:whole].reshape(-1, length):
                self._on_track(streams.track(search, part, search.line, None))

    def flush(self, search: Search) -> None:
        """Passes on the track that waits to fill a stretch."""
        waiting, self._skipped = self._skipped, []
        if self._on_track and waiting and len(waiting[0]):
            self._on_track(streams.track(search, waiting[0], search.line, None))

    def collect(self) -> list[Alarm]:
        """The alarms since the last call."""
        alarms, self._alarms = self._alarms, []
        return alarms

    def status(self, search: Search, line: Line) -> tuple[dict[str, Any], str | None]:
        """The figures of a status, and the reason if it is degraded."""
        # An approaching object is no noise, so the thresholds are those of a little while ago.
        lags = np.array([[min(line.bank.span // 2, line.residual.stop)], [0]])
        ends = line.residual.stop - lags + 0 * line.bank.halves
        statistics, levels = sensitivity.thresholds(line, search.state.threshold, ends)
        needed = np.maximum(levels, masking(line, search.state.threshold, ends))
        weakest = self._weakest(search, line, needed.min(axis=0, keepdims=True))[:, 0]
        figures = status.figures(search, line, statistics[-1], levels.min(axis=0), weakest)
        return figures, status.trouble(search, line, figures)

    def _weakest(self, search: Search, line: Line, levels: Floats) -> Floats:
        """Peaks and moments at thresholds (rows, templates), shape (2, rows, templates)."""
        if self._at_floors[0] is not line.bank:
            floors = search.state.threshold.floors
            self._at_floors = line.bank, floors, sensitivity.weakest(line.bank, floors)
        _, floors, weakest = self._at_floors
        return np.asarray(weakest[:, None] * (levels / floors) ** (0.5 / line.bank.receiver.degree))
