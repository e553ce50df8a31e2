"""Keeping the filter, the bank and the threshold in step with the noise and the motion."""

import numpy as np

from magwatch.conditioning.rows import NO_REFERENCE, Rows, flagged
from magwatch.detection.bank.plan import INVARIANT_RECEIVERS, Plan
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar.null import GaussianNull, rough_law
from magwatch.detection.cfar.surrogate import SurrogateNull
from magwatch.detection.events.triggers import STRONG
from magwatch.detection.line import Line
from magwatch.detection.noise.state import NoiseState
from magwatch.detection.noise.whitening import Whitener

_SPOT_CHECK, _FEWEST_CHECKED = 4, 200
"""In longest time scales, and in rows. While a model of steady noise holds, it learns only from so
many of the newest."""
_LONGEST_WAIT, _TESTED, _UNEXPECTED = 80, 30, 3.0
"""In longest time scales: it learns only so often. It stops holding when the whitened power of the
last so many departs from 1 by so many standard deviations, and then learns from all of those."""
_MOST_WAITING = 2**15
"""In rows. Bounds the memory that a lesson takes."""


class Tuner:
    """Learns from the residual of lines, and gives them what it has learnt."""

    def __init__(self, state: NoiseState) -> None:
        self._state, self._pace = state, state.pace
        self.invariant = INVARIANT_RECEIVERS.get(state.channels.settings.active_mode)
        self.whitener = state.estimator.models[0].plain(1.0)
        self._null: GaussianNull | SurrogateNull = GaussianNull()
        self._provisional = True

    @property
    def uses_reference(self) -> bool:
        return self.whitener.inputs > self.whitener.channels

    def plan_for(self, first: Rows, last: Line | None) -> tuple[Plan, Bank]:
        """For a line that begins with this row: those of the last line, if they will do."""
        plan = Plan.of(self._state.channels, self._pace, first)
        if last and last.plan.serves(plan) and last.residual.whitener is self.whitener:
            return last.plan, last.bank
        bank = plan.bank(self.whitener)
        if len(self._state.threshold.floors):
            self._set_threshold(bank)
        return plan, bank

    def start_with(self, lines: list[Line], whitener: Whitener) -> None:
        """Takes over a filter that the lines of a warm-up already use."""
        self.whitener = whitener
        if self.invariant:
            self._null = SurrogateNull(self.invariant, self._pace.longest)
            for line in lines:
                self._null.learn(line.residual.rows[0:], line.residual.measured[0:])
        self.replan(lines[-1])
        for line in lines[:-1]:
            same = line.plan.serves(lines[-1].plan)
            line.bank = lines[-1].bank if same else line.plan.bank(whitener)

    def settle(self, line: Line) -> None:
        """Ends the warm-up, in which one rough null law has served for every filter."""
        self._provisional = False
        self._set_threshold(line.bank)

    def update(self, line: Line) -> None:
        """Learns from the settled rows, and takes a new filter if there is a better one."""
        residual, estimator = line.residual, self._state.estimator
        model = estimator.models[-1 if self.uses_reference else 0]
        confirmed = model.confirmed and self._state.threshold.steady
        holds = confirmed and self._is_white(line)
        wait = min(_LONGEST_WAIT * self._pace.longest, _MOST_WAITING)
        overdue = line.ended or residual.stop - line.learnt > wait
        if learning := overdue or not holds:
            self.record(line)
            newest = line.settled - max(_SPOT_CHECK * self._pace.longest, _FEWEST_CHECKED)
            if confirmed and not holds:
                self._learn(line, line.settled - _TESTED * self._pace.longest, newest)
            self._learn(line, newest * confirmed, line.settled)
        estimator.allow_for(line.wander, self.whitener.sigma)
        lately = residual.rows[max(0, residual.stop - self.whitener.memory - line.bank.span) :]
        heard = not flagged(lately, NO_REFERENCE).any()
        regained = heard and not self.uses_reference and len(estimator.models) > 1
        if regained or estimator.has_better_filter(with_reference=heard):
            self.relearn(line, with_reference=heard)
        elif not line.plan.serves(plan := self._present_plan(line), closely=True):
            self.replan(line, plan)
        elif learning:
            self._set_threshold(line.bank)

    def _is_white(self, line: Line) -> bool:
        """Whether the newest rows have unit power, one by one and in the bands of the passes."""
        white = line.residual.white[max(0, line.residual.stop - _TESTED * self._pace.longest) :]
        for rows in (1, int(line.shortest), int(line.longest / 2) + 1):
            sums = np.add.reduceat(white, np.arange(0, len(white), rows))
            chance = line.bank.receiver.degree * np.sqrt(2 / len(sums))
            if np.abs(np.vecdot(sums.T, sums.T) / len(white) - 1).max() > _UNEXPECTED * chance:
                return False
        return True

    def _learn(self, line: Line, start: int, stop: int) -> None:
        residual, threshold = line.residual, self._state.threshold
        if (start := max(start, line.learnt, line.first_to_learn)) < stop:
            self._state.estimator.learn(residual, start, stop, threshold.scatter)
            if isinstance(self._null, SurrogateNull):
                self._null.learn(residual.rows[start:stop], residual.measured[start:stop])
            line.learnt = stop

    def record(self, line: Line) -> None:
        """Adds the settled rows to the background."""
        threshold, start = self._state.threshold, line.recorded
        if count := max(line.settled - start, 0) // threshold.slot:
            line.recorded += count * threshold.slot
            alarms = {
                each.extent: each.statistic < STRONG * each.threshold
                for each in line.findings
                if each.verdict != "rejected"
            }
            threshold.record(line.matched(start), start, line.recorded, alarms)

    def relearn(self, line: Line, *, with_reference: bool) -> None:
        whitener = self._state.estimator.whitener(with_reference=with_reference)
        self.whitener = whitener or self.whitener
        line.use(self.whitener, min(line.settled, line.recorded) - line.bank.history)
        self.replan(line)

    def replan(self, line: Line, present: Plan | None = None) -> None:
        """Matches a line's bank to the filter, and to its present speed and heading."""
        line.plan = present or self._present_plan(line)
        line.bank, line.planned = line.plan.bank(self.whitener), line.residual.stop
        self._set_threshold(line.bank)

    def _present_plan(self, line: Line) -> Plan:
        return Plan.of(self._state.channels, self._pace, line.recent())

    def _set_threshold(self, bank: Bank) -> None:
        threshold = self._state.threshold
        if self.invariant or not self._provisional:
            law = self._null.law(bank, self.whitener, threshold.rough_pfa(bank))
        elif len(threshold.floors) == len(bank.templates):
            law = threshold.law
        else:
            law = rough_law(bank, threshold.rough_pfa(bank))
        threshold.update(law, 1.0 if self.invariant else self.whitener.gain(self._pace.longest))
