"""From windows over the threshold to passes, one for each dipole.

An event opens with the first such window and is raised as soon as a dipole explains it better
than any fault. It closes when every scale has seen it and none has done better. The winner is then
taken out of the data, dipole or fault, and the same stretch is searched again. So a strong pass
leaves nothing behind to raise a second alarm, and does not hide its neighbours.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from magwatch.detection.bank import HALF_WINDOW, Bank
from magwatch.detection.findings import Final, Hit, Pass, Raised
from magwatch.detection.rivals import Rival
from magwatch.detection.stream import Stream
from magwatch.detection.threshold import Threshold
from magwatch.detection.verdicts import Judge
from magwatch.detection.windows import Windows, slide
from magwatch_adapters.samples import Floats

LONGEST_EVENT = 3
"""In windows of the longest scale. By then an event closes, whatever still comes."""
_APART = 2.0
"""Two passes are one unless this many times the sum of their time scales lies between them."""
_MOST_REPAIRS = 12
_STRONG = 5.0
"""So many times over the threshold, an event lifts the statistic well before and after it."""
_LOOMING = 10.0
"""So many times over the floor, windows keep the noise model away even if none is a hit."""
_FLANK = 0.5
"""A window is on a flank if this share of its statistic lies in the rows around its end."""


@dataclass
class _Event:
    first: int
    best: Hit
    raised: Raised | None = None
    next_trial: int = 0
    not_before: int = 0


@dataclass(frozen=True)
class _Shadow:
    """Around something explained. What its fit left over fades like a dipole's field, or slower."""

    centre: float
    samples: float
    leftover: float = 0.0
    echo: float = 0.0
    echo_until: float = -np.inf

    def over(self, centres: Floats, samples: Floats) -> Floats:
        """How much a window must pass the threshold by to count as something new."""
        apart = np.abs(centres - self.centre)
        beyond = (apart - HALF_WINDOW * samples).clip(0) / self.samples
        fading = 3 * self.leftover / (1 + beyond**2) ** 2
        fading += self.echo * (centres < self.echo_until)
        return np.where(apart < _APART * (samples + self.samples), np.inf, fading)


class Events:
    """Calls ``report`` with each finding, while its rows are still in the stream."""

    def __init__(
        self,
        stream: Stream,
        judge: Judge,
        threshold: Threshold,
        report: Callable[[Raised | Final], None],
    ) -> None:
        self._stream, self._judge, self._threshold, self._report = stream, judge, threshold, report
        self._event: _Event | None = None
        self._looming: tuple[int, int] | None = None
        """The first and last end of a run of very high windows. A strong pass is its own clutter
        until it is nearly centred, and no hit marks its approach."""
        self._shadows: list[_Shadow] = []
        self._passes: deque[float] = deque(maxlen=2)

    def settled(self, bank: Bank) -> int:
        """The rows before this one are done with: no event, open or to come, is about them."""
        stop = self._stream.stop
        first = self._event.first if self._event else stop
        if self._looming and stop - self._looming[1] < bank.span:
            first = min(first, max(self._looming[0], stop - LONGEST_EVENT * bank.span))
        return first - bank.span

    def deadline(self, bank: Bank) -> float:
        """The length of the stream at which the open event closes, unless a better window comes."""
        if self._event is None:
            return np.inf
        event, best = self._event, self._event.best
        seen = max(best.centre + bank.halves[-1] + bank.samples[-1] / 2, best.end + best.samples)
        return min(max(int(seen), event.not_before), event.first + LONGEST_EVENT * bank.span)

    def follow(self, bank: Bank, windows: Windows) -> None:
        """Takes in new windows, up to the deadline if that falls among them."""
        for hit in self._hits(bank, windows):
            if hit.end > self.deadline(bank):
                break
            event = self._event = self._event or _Event(hit.end, hit)
            event.best = max(event.best, hit, key=lambda each: each.height)
            if not event.raised and hit.end >= event.next_trial:
                event.next_trial = hit.end + int(hit.samples / 3)
                if self._judge.is_plainly_a_dipole(bank, hit):
                    event.raised = self._raise(hit, hit.end)

        self._note_looming(bank, windows)

    def _note_looming(self, bank: Bank, windows: Windows) -> None:
        high = (windows.statistics > _LOOMING * self._threshold.floors).any(axis=1)
        if len(ends := windows.ends[high & (windows.ends <= self.deadline(bank))]):
            first, last = self._looming or (0, -bank.span)
            fresh = ends[np.diff(ends, prepend=last) >= bank.span]
            self._looming = int(fresh[-1] if len(fresh) else first), int(ends[-1])

    def close(self, bank: Bank, *, now: bool = False) -> None:
        """Settles the open event if it is due, and then whatever is left in its stretch."""
        repairs, last_repaired = 0, np.inf
        while (event := self._event) and (now or self._is_due(bank, event)):
            neighbours = sum(centre > event.best.centre - 3 * bank.span for centre in self._passes)
            keep = self._threshold.may_be_noise(event.best.excess, neighbours)
            # A repair that made things worse was the wrong one, and is not followed by another.
            repair = repairs < _MOST_REPAIRS and event.best.height <= 1.01 * last_repaired
            verdict = self._judge.settle(bank, event.best, repair=repair, keep=keep)
            if isinstance(verdict, Rival):
                repairs, last_repaired = repairs + 1, event.best.height
            if verdict:
                self._hide_from_threshold(bank, event.best)
            self._cast_shadows(bank, event.best, verdict)
            self._looming = None
            hits = list(self._hits(bank, self._stretch(bank, event)))
            waiting = self._announce(event, verdict, hits)
            best = max(hits, key=lambda hit: hit.height, default=None)
            self._event = _Event(hits[0].end, best, waiting) if best else None

    def _is_due(self, bank: Bank, event: _Event) -> bool:
        """Whether the deadline has come, and the best hit is not just the flank of a pass."""
        if self._stream.stop < self.deadline(bank):
            return False
        # On a flank, the rows at and after a window's end hold more than the window explains.
        best, band = event.best, bank.scales[event.best.scale].band
        late = self._stream.white[
            best.end - int(best.samples) : min(best.end + int(best.samples), self._stream.stop)
        ]
        sums = np.add.reduceat(late, np.arange(0, len(late), band))
        if (sums**2).sum() / band - sums.size > _FLANK * best.statistic:
            event.not_before = best.end + int((HALF_WINDOW + 1) * best.samples)
        return self._stream.stop >= self.deadline(bank)

    def _stretch(self, bank: Bank, event: _Event) -> Windows:
        """The windows from an event's first to the newest, on the rows as they now stand."""
        white = self._stream.white[event.first - 1 - bank.history :]
        return slide(bank, white, event.first - 1, self._threshold.floors, self._threshold.floors)

    def _announce(
        self, event: _Event, verdict: Pass | Rival | None, left: list[Hit]
    ) -> Raised | None:
        """Reports the verdict. Returns what was raised if that is a neighbour, still unsettled."""
        raised = event.raised
        waiting = raised if raised and any(_overlap(raised.hit, hit) for hit in left) else None
        if isinstance(verdict, Pass):
            own = raised if raised and not waiting else self._raise(event.best, self._stream.stop)
            self._report(Final(own, verdict))
        elif raised and not waiting:
            self._report(Final(raised, None))
        return waiting

    def _hide_from_threshold(self, bank: Bank, hit: Hit) -> None:
        reach = hit.samples + bank.samples[-1]
        if hit.excess > _STRONG:
            self._threshold.history.exclude(self.settled(bank), self._stream.stop)
        else:
            self._threshold.history.exclude(int(hit.centre - reach), int(hit.centre + reach))

    def _raise(self, hit: Hit, stop: int) -> Raised:
        raised = Raised(hit, stop)
        self._report(raised)
        return raised

    def _cast_shadows(self, bank: Bank, hit: Hit, verdict: Pass | Rival | None) -> None:
        oldest = self._stream.stop - 12 * bank.span
        self._shadows = [shadow for shadow in self._shadows if shadow.centre > oldest]
        if not isinstance(verdict, Rival):
            self._shadows.append(_Shadow(hit.centre, 0.5 * hit.samples))
        if isinstance(verdict, Pass):
            fit = verdict.fit
            until = fit.centre + self._stream.whitener.memory
            self._shadows.append(
                _Shadow(fit.centre, fit.samples, verdict.leftover, verdict.echo, until)
            )
            self._passes.append(fit.centre)

    def _hits(self, bank: Bank, windows: Windows) -> Iterator[Hit]:
        """For each end, the highest scale that passes its threshold and lies in no shadow."""
        over = np.asarray((windows.statistics > self._threshold.floors).any(axis=1))
        if not over.any():
            return
        ends, statistics = windows.ends[over], windows.statistics[over]
        thresholds = self._threshold.levels(bank, self._stream, windows[over])
        centres = ends[:, None] - bank.halves - 0.5
        bars = thresholds + sum(shadow.over(centres, bank.samples) for shadow in self._shadows)
        seen = centres > bank.halves - 1  # Before the first row, the past is invented.
        heights = np.where((statistics > bars) & seen, statistics / self._threshold.floors, 0.0)
        for row in np.flatnonzero(heights.any(axis=1)):
            index = int(heights[row].argmax())
            scale, statistic = bank.scales[index], float(statistics[row, index])
            place = int(ends[row]), index, float(centres[row, index]), scale.samples, scale.range_m
            yield Hit(*place, statistic, float(thresholds[row, index]), float(heights[row, index]))


def _overlap(one: Hit, other: Hit) -> bool:
    return abs(one.centre - other.centre) < one.samples + other.samples
