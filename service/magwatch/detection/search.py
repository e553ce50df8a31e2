"""The loop: rows join the residual, triggers call for reviews, and findings change the residual.

Rows go through in the longest runs possible. A run stops wherever something changes the residual,
the filter or the threshold. Those places are row numbers, never the ends of blocks, so the findings
do not depend on how the stream was cut. The residual is committed at each, so that not even their
rounding does.
"""

from typing import Protocol

import numpy as np

from magwatch.conditioning.rows import (
    BREAK,
    MISSING,
    NO_REFERENCE,
    STOPPED,
    TURNING,
    Rows,
    count_before,
    flagged,
    run_lengths,
    with_values,
)
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.pace import SLOWEST
from magwatch.detection.events.decisions import Decider
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.peeling import Peeler
from magwatch.detection.events.triggers import STRONG, scan, worth_fitting
from magwatch.detection.line import Line
from magwatch.detection.noise.state import NoiseState
from magwatch.detection.residual import LONGEST_APPEND, Residual
from magwatch.detection.tuning import Tuner
from magwatch.detection.warmup import WarmUp

_FEWEST_ROWS = 200
"""An update on fewer rows would cost more than it teaches."""
# Other lengths are in longest time scales.
_UPDATES = (6, 10, 30)
"""The least time between updates of the noise model, the most in non-stationary noise, the most."""
_KEPT = int(_UPDATES[-1] + 35 / SLOWEST)
_REPLAN = 3
_TRACK, _TRACK_LAG = 2, 4


class Observer(Protocol):
    """Hears of the search's work, and changes nothing."""

    tracing: bool
    """Whether it wants every window, and not only the triggers."""
    tracking: bool

    def found(self, finding: Finding) -> None: ...

    def scanned(self, search: "Search", line: Line, start: int, windows: np.ndarray) -> None: ...

    def searched(self, search: "Search", line: Line, start: int, stop: int) -> None: ...

    def skipped(self, search: "Search", rows: Rows) -> None: ...


class Search:
    """The search over one sensor's conditioned rows, at one pace."""

    def __init__(self, state: NoiseState, tally: Tally, observer: Observer) -> None:
        self.state, self.channels, self.pace = state, state.channels, state.pace
        self._tally, self._observer = tally, observer
        self._tuner = Tuner(state)
        self.warm_up: WarmUp | None = WarmUp(state, tally, self._tuner)
        self._held: list[Line | Rows] = []
        """During the warm-up, the lines so far and the rows between them."""
        self.line: Line | None = None
        """The latest line, which may have ended."""
        self.idle: Rows | None = None
        """The newest row, while no line is open."""
        self._rows = self._next_update = self._triggered = 0
        self._known = 0.0
        """The time stamp of the newest sample that the rows so far have needed."""

    def feed(self, rows: Rows) -> None:
        if self._tuner.invariant and len(rows):
            # The channels ride along behind the invariant: its threshold depends on their noise.
            anomaly = rows["values"][:, : len(self.channels.names)]
            rows = with_values(rows, np.column_stack([self._tuner.invariant.of(anomaly), anomaly]))
        while len(rows):
            rows = rows[self._take(rows) :]

    def flush(self) -> None:
        """Ends the line, and makes every finding final. A warm-up makes do with what it has."""
        self._end_line()
        if self.warm_up:
            self._look(last=True)

    def _take(self, rows: Rows) -> int:
        """Deals with the first so many rows, and returns how many."""
        line, longest = self.line, self.pace.longest
        rows = rows[: min(LONGEST_APPEND, max(4 * longest, 2 * (self._rows - self._triggered)))]
        off_line, missing = flagged(rows, TURNING | STOPPED), flagged(rows, MISSING)
        if not line or line.ended:
            if count := count_before(~(off_line | missing)):
                self._skip(rows[:count])
                return count
            line = self._begin_line(rows)
        lost = run_lengths(missing, line.residual.stop - line.end) > self.pace.longest_gap
        if not (count := count_before(off_line | lost)):
            self._known = float(rows["known"][0])
            self._end_line()
            return 0
        if self._tuner.uses_reference and flagged(rows[:1], NO_REFERENCE)[0]:
            line.residual.commit()
            self._tuner.relearn(line, with_reference=False)
        ends_run = BREAK | NO_REFERENCE if self._tuner.uses_reference else BREAK
        changes = flagged(rows[1:count], ends_run)
        return self._advance(line, rows[: 1 + count_before(changes)])

    def _advance(self, line: Line, rows: Rows) -> int:
        """Takes one run of rows, and returns its length."""
        residual, warm_up, start = line.residual, self.warm_up, line.residual.stop
        step = _TRACK * self.pace.longest
        update = warm_up.next_look - warm_up.measured if warm_up else self._next_update - self._rows
        track = step - start % step if self._observer.tracking else len(rows)
        unreviewed = max(line.next_review - start, 0) + self.pace.longest
        rows = rows[: int(max(1, min(unreviewed, update, track)))]
        outdated = line.plan.outdated_by(rows)
        outdated[: max(0, line.planned + _REPLAN * self.pace.longest - start)] = False
        residual.append(rows[: 1 + count_before(outdated)])
        reviewing = self.searching and self._scan(line, start)

        count, measured = residual.stop - start, int(residual.measured[start:].sum())
        self._rows, self._known = self._rows + count, float(rows["known"][count - 1])
        updating = not warm_up and self._rows >= self._next_update
        if reviewing or (updating and residual.stop >= line.next_review):
            residual.commit()
            self._review(line, max(residual.stop - line.bank.span, 0))
        if warm_up:
            warm_up.rows, warm_up.measured = warm_up.rows + count, warm_up.measured + measured
            if warm_up.measured >= warm_up.next_look or warm_up.rows > self._longest_warm_up:
                self._look(last=warm_up.rows > self._longest_warm_up)
        else:
            self._count(line, start)
            if updating:
                residual.commit()
                with line.without_flanks():
                    self._tuner.update(line)
                self._schedule_update()
            if residual.stop % step == 0:
                self._track(line, residual.stop - _TRACK_LAG * self.pace.longest)
        if outdated[count - 1] and self.searching:
            self._tuner.replan(line)
        return count

    @property
    def searching(self) -> bool:
        """Whether there is a noise model, if only a first one."""
        return not self.warm_up or self.warm_up.searching

    def _scan(self, line: Line, start: int) -> bool:
        """Slides the bank over new rows. Returns whether the run ends with a review."""
        residual, threshold = line.residual, self.state.threshold
        for jump in [jump for jump in residual.breaks if jump.row == start]:
            line.next_review = min(line.next_review, jump.row + 4)
        reviewing = line.cut_at_review(start)
        matched, screened = line.matched(start), not self._observer.tracing
        windows = scan(matched, threshold, start, residual.stop, causal=True, screened=screened)
        if len(triggers := worth_fitting(windows, line.hold_offs)):
            later = line.due(triggers["centre"], triggers["samples"])
            wanted = np.where(triggers["onset"] > STRONG, line.quiet_until, later)
            line.next_review = min(line.next_review, np.maximum(wanted, triggers["end"]).min())
            self._triggered = self._rows
            reviewing = line.cut_at_review(start)
            windows = windows[windows["end"] <= residual.stop]
        if not self.warm_up:
            ends = np.unique(windows["end"][windows["excess"] > 1])
            self._tally.windows_over_threshold += int(
                residual.measured[start:][ends - 1 - start].sum()
            )
        self._observer.scanned(self, line, start, windows)
        return reviewing

    def _review(self, line: Line, start: int) -> None:
        """Peels the windows that end after ``start``, and decides what can be decided."""
        residual, threshold = line.residual, self.state.threshold
        if not self.warm_up:
            line.forget_before(start)
        peeler = Peeler(line, threshold, self._tally)
        peeler.peel(start)
        decider = Decider(line, peeler, threshold, self._known, self._observer.found)
        line.next_review = np.ceil(decider.decide(warming=bool(self.warm_up)))

        if (peak_nt := self.channels.settings.report_above_nt) and not self.warm_up:
            decider.report_peaks(peak_nt)
            line.next_review = min(line.next_review, residual.stop + line.bank.span // 2)
        # A level that is wrong by a fraction of the noise looks like a target to a long window.
        for jump in residual.breaks:
            age = max(residual.stop - jump.row, 0)
            line.next_review = min(line.next_review, residual.stop + max(4, age // 2))

    def _begin_line(self, rows: Rows) -> Line:
        longest = self.pace.longest
        keep, reach = _KEPT * longest + 5 * _FEWEST_ROWS, int(19 * longest / SLOWEST) + 64
        plan, bank = self._tuner.plan_for(rows[:1], self.line)
        residual = Residual(rows[:1], self._tuner.whitener, keep, reach, learnt=not self.warm_up)
        self.line = line = Line(residual, plan, bank, self.line.end if self.line else 0)
        self.idle = None
        if self.warm_up:
            self._held.append(line)
        return line

    def _end_line(self) -> None:
        line = self.line
        if not line or line.ended:
            return
        line.ended = True
        line.residual.commit()
        if self.searching:
            self._review(line, max(line.residual.stop - line.bank.span, 0))
        if not self.warm_up:
            self._track(line, line.residual.stop)
            self._tuner.update(line)
            self._schedule_update()

    def _skip(self, rows: Rows) -> None:
        self.idle = rows[-1:].copy()
        if self.warm_up and self._held:
            self._held.append(rows.copy())
            self.warm_up.rows += len(rows)
            if self.warm_up.rows > self._longest_warm_up:
                self._look(last=True)
        else:
            self._observer.skipped(self, rows)

    @property
    def _longest_warm_up(self) -> int:
        """In rows, however few of them are on a line."""
        return _KEPT * self.pace.longest

    def _look(self, *, last: bool) -> None:
        """Learns from all that the warm-up holds, and ends it if that is enough or all there is."""
        warm_up, lines = self.warm_up, [each for each in self._held if isinstance(each, Line)]
        assert warm_up
        if lines:
            lines[-1].residual.commit()
            warm_up.look(lines)
        if warm_up.searching and (last or warm_up.measured >= warm_up.length):
            self.warm_up = None
            self._tuner.settle(lines[-1])
        for line in lines if warm_up.searching else ():
            self._review(line, 0)
        if self.warm_up and not last:
            return
        if not self.warm_up:
            warm_up.finish(lines)
        held, self._held = self._held, []
        for each in held:
            if not isinstance(each, Line):
                self._observer.skipped(self, each)
            elif self.warm_up:
                self._observer.skipped(self, each.residual.rows[0:])
                each.ended = True
            else:
                self._count(each, 0)
                self._tuner.record(each)
                self._track(
                    each, each.residual.stop - _TRACK_LAG * self.pace.longest * (not each.ended)
                )
        if self.warm_up:
            self.warm_up = WarmUp(self.state, self._tally, self._tuner)
        self._schedule_update()

    def _schedule_update(self) -> None:
        least, unsteady, most = _UPDATES
        most = most if self.state.threshold.steady else unsteady
        scales = np.clip(self._rows / 4 / self.pace.longest, least, most)
        self._next_update = self._rows + max(int(scales * self.pace.longest), _FEWEST_ROWS)

    def _count(self, line: Line, start: int) -> None:
        measured = line.residual.measured[start:]
        self._tally.seconds_watched += int(measured.sum()) * self.pace.interval_s
        ends = line.bank.templates[0].ends(start, line.residual.stop)
        self._tally.windows += int(measured[ends - 1 - start].sum())

    def _track(self, line: Line, stop: int) -> None:
        if self._observer.tracking and line.tracked < stop:
            self._observer.searched(self, line, line.tracked, stop)
            line.tracked = stop
