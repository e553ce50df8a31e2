"""The running search over one sensor's conditioned rows."""

from functools import partial
from typing import Protocol

import numpy as np

from magwatch.conditioning.rows import NO_REFERENCE, Rows, count_before, flagged
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.decimation import REACH
from magwatch.conditioning.timing.pace import SLOWEST
from magwatch.detection.events import Events
from magwatch.detection.findings import Final, Raised
from magwatch.detection.learnt import Learnt
from magwatch.detection.plan import Plan, null_for
from magwatch.detection.stream import Stream
from magwatch.detection.verdicts import Judge
from magwatch.detection.warmup import Start
from magwatch.detection.whitening import Whitener
from magwatch.detection.windows import Windows, slide
from magwatch_adapters.samples import Floats

_FEWEST_ROWS = 200
"""A lesson on fewer rows would cost more than it teaches."""
# Other lengths are in longest time scales.
_LESSON = 30
_SHORTEST_LESSON = 6
_RESTLESS_LESSON = 10
_RECENT = 3
_SAMPLE = 10
_KEPT = int(_LESSON + 70 / SLOWEST)


class Observer(Protocol):
    """Hears of a watch's work while the rows concerned are still in its stream."""

    @property
    def tracing(self) -> bool:
        """Whether ``scanned`` wants the statistic of windows that the screen would spare."""

    def found(self, watch: "Watch", finding: Raised | Final) -> None: ...

    def passed(self, watch: "Watch", rows: Rows) -> None: ...

    def scanned(self, watch: "Watch", windows: Windows) -> None: ...


class Watch:
    """Whitens rows, slides the bank over them, follows events, and relearns at intervals.

    Rows go through in the longest runs possible. A run stops wherever something changes the data,
    the filter or the threshold. Those places are row numbers, never the ends of blocks, so the
    findings do not depend on how the stream was cut.
    """

    def __init__(self, start: Start, learnt: Learnt, tally: Tally, observer: Observer) -> None:
        self.channels, self.pace = learnt.channels, learnt.pace
        self._teacher, self.threshold = learnt.teacher, learnt.threshold
        self._tally, self._observer = tally, observer
        self.stream = Stream(
            start.past, start.whitener, _KEPT * self.pace.longest + _FEWEST_ROWS + len(start.rows)
        )
        smear = REACH if self.pace.factor > 1 else 0
        self._judge = Judge(self.stream, tally, smear)
        self._events = Events(
            self.stream, self._judge, self.threshold, partial(observer.found, self)
        )
        self._null = null_for(self.channels.settings.active_mode, self.pace.longest)
        self._null.learn(start.rows)
        self._next_lesson = self._shown = len(start.rows)
        self._match(start.whitener)
        self.feed(start.rows)

    def feed(self, rows: Rows) -> None:
        while len(rows):
            if self.uses_reference and flagged(rows[:1], NO_REFERENCE)[0]:
                self._relearn(with_reference=False)
            used = self._advance(rows)
            self._observer.passed(self, rows[:used])
            rows = rows[used:]

    def flush(self) -> None:
        """Closes what is open."""
        self._events.close(self.bank, now=True)

    def recent(self, scales: float = _RECENT) -> Rows:
        """The rows of the last so many longest time scales."""
        return self.stream.rows[self.stream.stop - int(scales * self.pace.longest) :]

    def levels(self, windows: Windows) -> Floats:
        """The thresholds for these windows, shape (ends, scales)."""
        return self.threshold.levels(self.bank, self.stream, windows)

    @property
    def uses_reference(self) -> bool:
        return self.stream.whitener.inputs > self.stream.whitener.channels

    def _advance(self, rows: Rows) -> int:
        """Takes one run of rows, and returns its length."""
        stream, events, bank, start = self.stream, self._events, self.bank, self.stream.stop
        rows = rows[: int(max(1, min(self._next_lesson, events.deadline(bank)) - start))]
        if self.uses_reference:
            rows = rows[: 1 + count_before(flagged(rows[1:], NO_REFERENCE))]
        outdated = self.plan.outdated_by(rows)
        outdated[: max(0, self._matched + _RECENT * self.pace.longest - start)] = False
        stream.append(rows[: 1 + count_before(outdated)])

        white = stream.white[start - bank.history :]
        screen = self.threshold.screen * (not self._observer.tracing)
        windows = slide(bank, white, start, self.threshold.floors, screen)
        events.follow(bank, windows)
        if start < events.deadline(bank) < stream.stop:
            stream.truncate(int(events.deadline(bank)))
        self._record(start, windows.until(stream.stop))

        stream.mend_if_due()
        events.close(bank)
        if self._judge.wants_lesson:
            self._judge.wants_lesson = False
            soonest = self._matched + max(_SHORTEST_LESSON * self.pace.longest, _FEWEST_ROWS // 2)
            self._next_lesson = min(self._next_lesson, max(soonest, stream.stop + 1))
        if stream.stop >= self._next_lesson:
            self._hold_lesson()
        elif outdated[stream.stop - start - 1]:
            self._match(stream.whitener)
        return stream.stop - start

    def _hold_lesson(self) -> None:
        """Learns from the rows that events are done with, and sets the time of the next lesson."""
        stream, bank, restless = self.stream, self.bank, self.threshold.restless
        settled = self._events.settled(bank)
        self.threshold.review(bank, stream, settled)
        if self._shown < settled:
            self._null.learn(stream.rows[self._shown : settled])
            self._shown = settled
        squared = bank.receiver.degree > 1
        self._teacher.teach(stream, settled, heavy_tailed=squared, restless=restless)
        lately = stream.rows[max(0, stream.stop - stream.whitener.memory - bank.span) :]
        heard = not flagged(lately, NO_REFERENCE).any()
        regained = heard and not self.uses_reference and len(self._teacher.models) > 1
        unsteady = restless or regained or self.plan.limitation
        if unsteady or self._teacher.has_news(with_reference=heard):
            self._relearn(with_reference=heard)
        else:
            self._set_threshold()
        interval = np.clip(stream.stop / 4 / self.pace.longest, _SHORTEST_LESSON, _LESSON)
        interval = _RESTLESS_LESSON if self.threshold.restless else interval
        self._next_lesson = stream.stop + max(int(interval * self.pace.longest), _FEWEST_ROWS)

    def _record(self, start: int, windows: Windows) -> None:
        measured = self.stream.measured(start)
        self._tally.seconds_watched += int(measured.sum()) * self.pace.interval_s
        if not len(windows.ends):
            return
        watched = measured[windows.ends - 1 - start]
        self._tally.windows += int(watched.sum())
        high = watched & (windows.statistics > self.threshold.floors).any(axis=1)
        if high.any():
            over = windows.statistics[high] > self.levels(windows[high])
            self._tally.windows_over_threshold += int(over.any(axis=1).sum())
        self.threshold.observe(self.bank, windows)
        self._observer.scanned(self, windows)

    def _relearn(self, *, with_reference: bool) -> None:
        whitener = self._teacher.whitener(with_reference=with_reference)
        if whitener:
            sample = max(0, self.stream.stop - _SAMPLE * self.pace.longest) - whitener.memory
            whitener = whitener.with_recovery(self.stream.rows[sample:]["values"])
        self._match(whitener or self.stream.whitener)

    def _match(self, whitener: Whitener) -> None:
        """Brings the bank, the whitened rows and the threshold in line with filter and motion."""
        stream = self.stream
        self.plan = Plan.of(self.channels, self.pace, self.recent())
        self.bank = self.plan.bank(whitener)
        if whitener is not stream.whitener:
            stream.whitener = whitener
            stream.whiten(self._events.settled(self.bank) - self.bank.history)
        self._set_threshold()

    def _set_threshold(self) -> None:
        pfa = self.threshold.rough_pfa(self.bank)
        self.threshold.update(self.bank, self._null.law(self.bank, self.stream.whitener, pfa))
        self._matched = self.stream.stop
