"""The loop: rows join the residual, triggers call for reviews, and findings change the residual.

Rows go through in the longest runs possible. A run stops wherever something changes the residual,
the filter or the threshold. Those places are row numbers, never the ends of blocks, so the findings
do not depend on how the stream was cut.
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
from magwatch.detection.bank.plan import INVARIANT_RECEIVERS, Plan
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar.null import GaussianNull
from magwatch.detection.cfar.surrogate import SurrogateNull
from magwatch.detection.events.decisions import STRONG, Decider, due
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.peeling import Peeler
from magwatch.detection.events.triggers import scan, worth_fitting
from magwatch.detection.line import Line
from magwatch.detection.noise.state import NoiseState
from magwatch.detection.noise.whitening import Whitener
from magwatch.detection.residual import LONGEST_APPEND, Residual
from magwatch.detection.warmup import WarmUp

_FEWEST_ROWS = 200
"""An update on fewer rows would cost more than it teaches."""
# Other lengths are in longest time scales.
_UPDATES = (6, 10, 30)
"""The least time between updates of the noise model, the most in non-stationary noise, the most."""
_KEPT = int(_UPDATES[-1] + 35 / SLOWEST)
_REPLAN = 3
_TRACK, _TRACK_LAG = 2, 4
_BREAK_LASTS = 0.7
"""Of the filter's memory: how long the jump at a break goes on being measured."""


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
        self._invariant = INVARIANT_RECEIVERS.get(self.channels.settings.active_mode)
        self._null = self._new_null()
        self.warm_up: WarmUp | None = WarmUp(state, tally, self._match)
        self._held: list[Line | Rows] = []
        """During the warm-up, the lines so far and the rows between them."""
        self.line: Line | None = None
        """The latest line, which may have ended."""
        self.idle: Rows | None = None
        """The newest row, while no line is open."""
        self._whitener = state.estimator.models[0].plain(1.0)
        self._rows = self._next_update = self._planned = self._triggered = 0

    def feed(self, rows: Rows) -> None:
        if self._invariant and len(rows):
            # The channels ride along behind the invariant: its threshold depends on their noise.
            anomaly = rows["values"][:, : len(self.channels.names)]
            rows = with_values(rows, np.column_stack([self._invariant.of(anomaly), anomaly]))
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
            self._end_line()
            return 0
        if self._uses_reference and flagged(rows[:1], NO_REFERENCE)[0]:
            self._relearn(line, with_reference=False)
        changes = flagged(rows[1:count], BREAK | (NO_REFERENCE if self._uses_reference else BREAK))
        return self._advance(line, rows[: 1 + count_before(changes)])

    def _advance(self, line: Line, rows: Rows) -> int:
        """Takes one run of rows, and returns its length."""
        residual, warm_up, start = line.residual, self.warm_up, line.residual.stop
        step = _TRACK * self.pace.longest
        limits = [
            line.next_review - start,
            len(rows),
            step - start % step if self._observer.tracking else np.inf,
        ]
        limits.append(
            warm_up.next_look - warm_up.measured if warm_up else self._next_update - self._rows
        )
        rows = rows[: int(max(1, min(limits)))]
        outdated = line.plan.outdated_by(rows)
        outdated[: max(0, self._planned + _REPLAN * self.pace.longest - self._rows)] = False
        residual.append(rows[: 1 + count_before(outdated)])
        if self.searching:
            self._scan(line, start)

        count, measured = residual.stop - start, int(residual.measured[start:].sum())
        self._rows += count
        if residual.stop >= line.next_review:
            self._review(line, max(residual.stop - line.bank.span, 0))
        if warm_up:
            warm_up.rows, warm_up.measured = warm_up.rows + count, warm_up.measured + measured
            if warm_up.measured >= warm_up.next_look or warm_up.rows > self._longest_warm_up:
                self._look(last=warm_up.rows > self._longest_warm_up)
        else:
            self._count(line, start)
            if self._rows >= self._next_update:
                self._update(line)
            if residual.stop % step == 0:
                self._track(line, residual.stop - _TRACK_LAG * self.pace.longest)
        if outdated[count - 1] and self.searching:
            self._replan(line)
        return count

    @property
    def searching(self) -> bool:
        """Whether there is a noise model, if only a first one."""
        return not self.warm_up or self.warm_up.searching

    def _scan(self, line: Line, start: int) -> None:
        """Slides the bank over new rows. If a trigger calls for a review, the run ends there."""
        residual, threshold = line.residual, self.state.threshold
        matched, screened = line.matched(start, ahead=False), not self._observer.tracing
        windows = scan(matched, threshold, start, residual.stop, causal=True, screened=screened)
        if len(triggers := worth_fitting(windows, line.hold_offs)):
            later = [due(line, *each) for each in triggers[["centre", "samples"]].tolist()]
            wanted = np.where(triggers["excess"] > STRONG, line.quiet_until, later)
            line.next_review = min(line.next_review, np.maximum(wanted, triggers["end"]).min())
            self._triggered = self._rows
        for jump in [jump for jump in residual.breaks if jump.row == start]:
            line.next_review = min(line.next_review, jump.row + 4)
        if start < line.next_review < residual.stop:
            residual.truncate(int(line.next_review))
            windows = windows[windows["end"] <= residual.stop]
        if not self.warm_up:
            ends = np.unique(windows["end"][windows["excess"] > 1])
            self._tally.windows_over_threshold += int(
                residual.measured[start:][ends - 1 - start].sum()
            )
        self._observer.scanned(self, line, start, windows)

    def _review(self, line: Line, start: int) -> None:
        """Peels the windows that end after ``start``, and decides what can be decided."""
        residual, threshold = line.residual, self.state.threshold
        oldest = residual.stop - _BREAK_LASTS * residual.whitener.memory
        if not self.warm_up:
            residual.breaks = [
                jump for jump in residual.breaks if jump.row > oldest or jump.row >= start
            ]
            line.hold_offs = [
                each for each in line.hold_offs if each.last > start - 2 * line.bank.span
            ]
            line.findings = [
                each
                for each in line.findings
                if not each.verdict
                or each.extent[1] > min(line.recorded, start) - 4 * line.bank.span
            ]
        peeler = Peeler(line, threshold, self._tally)
        peeler.peel(start)
        decider = Decider(line, peeler, threshold, self._observer.found)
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
        plan, last = Plan.of(self.channels, self.pace, rows[:1]), self.line
        same = last and last.plan.serves(plan) and last.residual.whitener is self._whitener
        plan, bank = (last.plan, last.bank) if last and same else (plan, plan.bank(self._whitener))
        self.line = line = Line(Residual(rows[:1], self._whitener, keep, reach), plan, bank)
        self.idle, self._planned = None, self._rows
        if self.searching and not same:
            self._set_threshold(bank)
        if self.warm_up:
            self._held.append(line)
        return line

    def _end_line(self) -> None:
        line = self.line
        if not line or line.ended:
            return
        line.ended = True
        if self.searching:
            self._review(line, max(line.residual.stop - line.bank.span, 0))
        if not self.warm_up:
            self._track(line, line.residual.stop)
            self._update(line)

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
            warm_up.look(lines)
        if warm_up.searching and (last or warm_up.measured >= warm_up.length):
            self.warm_up, self._null = None, self._null if self._invariant else self._new_null()
            self._set_threshold(lines[-1].bank)
        for line in lines if warm_up.searching else ():
            self._review(line, 0)
        if self.warm_up and not last:
            return
        held, self._held = self._held, []
        for each in held:
            if not isinstance(each, Line):
                self._observer.skipped(self, each)
            elif self.warm_up:
                self._observer.skipped(self, each.residual.rows[0:])
                each.ended = True
            else:
                self._count(each, 0)
                self._record(each)
                self._track(
                    each, each.residual.stop - _TRACK_LAG * self.pace.longest * (not each.ended)
                )
        if self.warm_up:
            self.warm_up = WarmUp(self.state, self._tally, self._match)
        self._schedule_update()

    def _update(self, line: Line) -> None:
        """Learns from the settled rows, and takes a new filter if that has brought news."""
        residual, settled, state = line.residual, line.settled, self.state
        self._record(line)

        state.estimator.learn(
            residual, line.learnt, settled, line.spoilt(state.threshold.floors.min())
        )
        if isinstance(self._null, SurrogateNull) and line.learnt < settled:
            self._null.learn(
                residual.rows[line.learnt : settled], residual.measured[line.learnt : settled]
            )
        line.learnt = max(line.learnt, settled)
        lately = residual.rows[max(0, residual.stop - residual.whitener.memory - line.bank.span) :]
        heard = not flagged(lately, NO_REFERENCE).any()
        regained = heard and not self._uses_reference and len(state.estimator.models) > 1
        if regained or state.estimator.has_news(with_reference=heard):
            self._relearn(line, with_reference=heard)
        elif line.plan.limitation:
            self._replan(line)
        else:
            self._set_threshold(line.bank)
        self._schedule_update()

    def _schedule_update(self) -> None:
        least, unsteady, most = _UPDATES
        most = most if self.state.threshold.steady else unsteady
        scales = np.clip(self._rows / 4 / self.pace.longest, least, most)
        self._next_update = self._rows + max(int(scales * self.pace.longest), _FEWEST_ROWS)

    def _record(self, line: Line) -> None:
        threshold, start = self.state.threshold, line.recorded
        if count := max(line.settled - start, 0) // threshold.slot:
            line.recorded += count * threshold.slot
            alarms = {
                each.extent: each.statistic < STRONG * each.threshold
                for each in line.findings
                if each.verdict != "rejected"
            }
            threshold.record(
                line.matched(start),
                start,
                line.recorded,
                alarms,
                line.spoilt(threshold.floors.min()),
            )

    def _count(self, line: Line, start: int) -> None:
        measured = line.residual.measured[start:]
        self._tally.seconds_watched += int(measured.sum()) * self.pace.interval_s
        ends = line.bank.templates[0].ends(start, line.residual.stop)
        self._tally.windows += int(measured[ends - 1 - start].sum())

    def _track(self, line: Line, stop: int) -> None:
        if self._observer.tracking and line.tracked < stop:
            self._observer.searched(self, line, line.tracked, stop)
            line.tracked = stop

    @property
    def _uses_reference(self) -> bool:
        return self._whitener.inputs > self._whitener.channels

    def _relearn(self, line: Line, *, with_reference: bool) -> None:
        whitener = self.state.estimator.whitener(with_reference=with_reference) or self._whitener
        line.use(whitener, min(line.settled, line.recorded) - line.bank.history)
        self._match([line], whitener)

    def _match(self, lines: list[Line], whitener: Whitener) -> None:
        """Brings banks and threshold in line with a filter that the lines have taken."""
        self._whitener = whitener
        if isinstance(self._null, SurrogateNull) and self.warm_up:
            self._null = null = SurrogateNull(self._null.receiver, self.pace.longest)
            for line in lines:
                null.learn(line.residual.rows[0:], line.residual.measured[0:])
        self._replan(lines[-1])
        for line in lines[:-1]:
            same = line.plan.serves(lines[-1].plan)
            line.bank = lines[-1].bank if same else line.plan.bank(whitener)

    def _replan(self, line: Line) -> None:
        line.plan, self._planned = Plan.of(self.channels, self.pace, line.recent()), self._rows
        line.bank = line.plan.bank(self._whitener)
        self._set_threshold(line.bank)

    def _set_threshold(self, bank: Bank) -> None:
        threshold = self.state.threshold
        # The first law serves for the strong passes that a warm-up raises.
        if self.warm_up and not self._invariant and len(threshold.floors) == len(bank.templates):
            law = threshold.law
        else:
            law = self._null.law(bank, self._whitener, threshold.rough_pfa(bank))
        threshold.update(law, 1.0 if self._invariant else self._whitener.gain(self.pace.longest))

    def _new_null(self) -> GaussianNull | SurrogateNull:
        return (
            SurrogateNull(self._invariant, self.pace.longest) if self._invariant else GaussianNull()
        )
