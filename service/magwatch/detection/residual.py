"""The residual: a line's rows less every accepted pass and mended fault, and the same whitened."""

import numpy as np

from magwatch.conditioning.ring import Ring
from magwatch.conditioning.rows import (
    BREAK,
    MENDED,
    MISSING,
    Rows,
    count_before,
    flagged,
    latest,
    spans,
)
from magwatch.detection.components import Break, Pass
from magwatch.detection.noise.whitening import Whitener, convolve
from magwatch_adapters.samples import Floats

LONGEST_APPEND = 8192
_MOST_BREAKS = 6
_WIDEST_JUMP = 1e5
"""In units of the noise: the prior width of a break's polynomial, over ``Whitener.lead`` rows."""
_WIDEST_PAST = 30.0
"""The prior width of the innovations before a line, where a tone has had long to build up."""


class Residual:
    """Rows in ring buffers, numbered from the start of the line.

    A missing row holds what the filter predicts for it, and whitens to zero. The line itself
    begins with a gap, and with a break of unknown level, slope and bend.
    """

    def __init__(
        self, first: Rows, whitener: Whitener, keep: int, reach: int, *, learnt: bool = False
    ) -> None:
        """``keep`` rows stay open to change. Windows reach back ``reach`` rows before those.

        The filter is ``learnt`` after the warm-up. Its innovations then have their true width
        just before the line; a first filter's may be far wider.
        """
        self.whitener, self._keep, self._learnt = whitener, keep, learnt
        past = max(whitener.memory + whitener.lead, reach)
        sizes = keep + past, LONGEST_APPEND
        self.rows = Ring(first[:0], *sizes)
        """As they came, but for those that were refused."""
        self.values = Ring(np.tile(first["values"][0], (past, 1)), *sizes)
        self.white = Ring(np.zeros((past, whitener.channels)), *sizes)
        self.measured = Ring(np.zeros(past, bool), *sizes)
        self._mended = Ring(np.zeros(past, bool), *sizes)
        self._innovations = Ring(np.zeros((past, whitener.channels)), *sizes)
        self.passes: list[Pass] = []
        self.breaks: list[Break] = []
        """Those that a fit may still change."""
        self._fading: list[Pass] = []
        self._added: dict[tuple[int, int], Floats] = {}
        """By a break's row and terms, the polynomial that it has added to the rows before it."""
        self._committed = self._pieces = 0
        self.open(Break(0, 3, whitener.lead))

    @property
    def stop(self) -> int:
        return self.rows.stop

    @property
    def oldest(self) -> int:
        """The first row that can still be whitened anew."""
        return max(self.rows.stop - self._keep, 0)

    def own(self, start: int, stop: int | None = None) -> Floats:
        """The sensor's channels, without the reference's."""
        return self.values[start:stop][:, : self.whitener.channels]

    def append(self, rows: Rows) -> None:
        """Takes rows of which only the first may be a break."""
        start, blank = self.stop, np.zeros((len(rows), self.whitener.channels))
        self.rows.append(rows)
        self.values.append(rows["values"])
        self.measured.append(~flagged(rows, MISSING))
        self._mended.append(flagged(rows, MENDED))
        self.white.append(blank)
        self._innovations.append(blank)
        self._fading = [each for each in self._fading if each.span(each.tail)[1] > start]
        for each in self.passes + self._fading:
            self._add(each, -1, start)
        if start and flagged(rows[:1], BREAK)[0]:
            self.open(Break(start, 1, start - self.gap_start(start)))
        self.whiten(start)
        self._pieces += 1

    def truncate(self, stop: int) -> None:
        """Takes back what the last append has added from this row on."""
        if stop >= self.stop:
            return
        rings = self.rows, self.values, self.measured, self._mended, self.white, self._innovations
        for ring in rings:
            ring.stop = stop
        self._pieces += 1

    def commit(self) -> None:
        """Whitens the rows since the last commit in one piece, however they were appended.

        Each cutting rounds in its own way, and the fit of a wreck can turn on the last bit.
        """
        if self._pieces > 1:
            self.whiten(self._committed)
        self._committed, self._pieces = self.stop, 0

    def use(self, whitener: Whitener, start: int) -> None:
        """Whitens with another filter from ``start`` on. The open breaks then need a new fit."""
        self.breaks = [jump for jump in self.breaks if max(jump.row - jump.lost, 0) >= self.oldest]
        for jump in self.breaks:
            self._fill(jump, -jump.sizes[jump.terms * whitener.channels :])
        self.whitener = whitener
        for jump in self.breaks:
            if not jump.row:  # A past that was invented for a poor filter may be wild.
                self.own(self.values.start, 0)[:] = self.own(0, 1)
            self.prepare(jump)
        self.whiten(min([start, *(jump.row - jump.lost for jump in self.breaks)]))

    def replace(
        self, old: list[Pass], new: list[Pass], steps: dict[Break, Floats] | None = None
    ) -> None:
        """Puts passes back, subtracts others, and changes the sizes of breaks."""
        self.passes = [each for each in self.passes if each not in old] + new
        starts = [self._add(each, 1, self.oldest) for each in old]
        starts += [self._add(each, -1, self.oldest) for each in new]
        starts += [self._resize(jump, step) for jump, step in (steps or {}).items()]
        self.whiten(self._interpolate(min(starts, default=self.stop)))

    def freeze(self, passes: list[Pass]) -> None:
        """Leaves passes subtracted, and takes them out of further fits."""
        self.passes = [each for each in self.passes if each not in passes]
        self._fading += passes

    def open(self, jump: Break) -> None:
        """Adds a break to those that are fitted."""
        self.prepare(jump)
        self.breaks = [*self.breaks[:1], *self.breaks[1:][2 - _MOST_BREAKS :], jump]

    def mend(self, start: int, stop: int) -> bool:
        """Replaces a few rows by the line between their neighbours, unless that has been done."""
        mended = self._mended[max(start, 0) : min(stop, self.stop)]
        fresh, mended[:] = not mended.all(), True
        self.whiten(self._interpolate(start))
        return fresh

    def gate(self, start: int, stop: int) -> None:
        """Treats rows as if they had never come."""
        start, stop = max(start, self.oldest), min(max(stop, self.oldest), self.stop)
        # The filter predicts across half its memory at most, so two long gates must not join.
        most, end = self.whitener.memory // 2, stop + count_before(self.measured[stop:])
        start = max(start, end - most + 1)
        if start < stop and end - self.gap_start(start) >= most:
            start += count_before(self.measured[start:stop]) + most // 16
        if start >= stop:
            return
        self.measured[start:stop][:] = False
        self.breaks = [jump for jump in self.breaks if not start < jump.row <= stop]
        for (row, _), coefficients in self._added.items():
            if start < row <= stop:  # Its step went with the rows. Its slope stays.
                coefficients[0] = 0.0
        self.open(Break(stop, 1, stop - self.gap_start(stop)))
        self.whiten(start)

    def refuse(self, start: int, stop: int) -> None:
        """Gates rows that hold no readings, and flags them as missing."""
        self.gate(start, stop)
        start = max(start, self.oldest)
        self.rows[start:]["flags"][~self.measured[start:]] |= MISSING

    def whiten(self, start: int) -> None:
        """Fills in what is missing and whitens again, from ``start`` on."""
        start, whitener = self.gap_start(max(start, self.oldest)), self.whitener
        if start >= self.stop:
            return
        gaps, values = spans(~self.measured[start:]), self.own(start - 1)
        before, values = values[:-1], values[1:]
        for gap in gaps:
            values[gap] = before[gap.start]
            self._carry_breaks(start + gap.start, start + gap.stop)
        white = whitener(self.values[start - whitener.memory :])
        for gap in gaps:
            wanted = self._innovations[start:][gap] - white[gap]
            after = white[gap.start : gap.stop + whitener.memory]
            samples, response = whitener.bridge(wanted[..., None], len(after))
            values[gap] += samples[..., 0]
            after += response[..., 0]
        self.white[start:][:] = white * self.measured[start:][:, None] if gaps else white

    def respond(self, shapes: Floats, start: int, stop: int) -> Floats:
        """What ``shapes``, which end at ``stop``, would add to the whitened rows from ``start``.

        They are held through gaps, as the rows are. A damped prediction would not undo them.
        """
        first = self.gap_start(start)
        if gaps := spans(~self.measured[first:stop]):
            shapes = np.vstack([np.zeros(shapes.shape[1]), shapes])
            before, rows = shapes[first - stop - 1 :], shapes[first - stop :]
            for gap in gaps:
                rows[gap] = before[gap.start]
        return self._bridged(self.whitener.respond(shapes, stop - first), gaps)[start - first :]

    def energy(self, passes: list[Pass]) -> float:
        """Of the whitened sum of some passes."""
        start = max(min(each.span(6)[0] for each in passes), self.oldest)
        first = self.gap_start(max(min(each.span(each.tail)[0] for each in passes), self.oldest))
        signal = np.sum([each.signal(first, self.stop) for each in passes], axis=0)
        response = self.respond(signal, min(start, self.stop - 1), self.stop)
        channels = self.whitener.channels
        return float(np.sum(response[..., :: channels + 1].sum(axis=2) ** 2))

    def break_responses(self, breaks: list[Break], start: int) -> Floats:
        """What the sizes of breaks add to the whitened rows from ``start`` on, side by side."""
        parts = []
        for jump in breaks:
            part = np.zeros((self.stop - start, *jump.responses.shape[1:]))
            length = min(self.stop - jump.row, len(jump.responses))
            part[jump.row - start :][:length] = jump.responses[:length]
            parts.append(part)
        return self._bridged(np.dstack(parts), spans(~self.measured[start:]))

    def _bridged(self, response: Floats, gaps: list[slice]) -> Floats:
        """A response as it is once the gaps hold predictions, and zero in them."""
        for gap in gaps:
            if gap.stop < len(response):
                after = response[gap.start :]
                after -= self.whitener.bridge(response[gap], len(after))[1]
            response[gap] = 0.0
        return response

    def _add(self, each: Pass, sign: int, start: int) -> int:
        """Adds a pass to the rows from ``start`` on, and returns the first row that it changed."""
        first, last = each.span(each.tail)
        first, last = max(first, start), min(last, self.stop)
        if first < last:
            self.own(first, last)[:] += sign * each.signal(first, last)
        return first

    def prepare(self, jump: Break) -> None:
        """Gives a break its responses through the present filter, and sizes of zero."""
        whitener = self.whitener
        shapes = self._polynomials(jump.row, jump.terms, jump.row, jump.row + whitener.transient)
        widths = np.repeat(whitener.sigma, jump.terms)
        jump.responses = whitener.respond(shapes, whitener.transient) * widths
        if jump.lost:
            jump.responses = np.dstack([jump.responses, -self._modes(jump)[1]])
        jump.sizes = np.zeros(jump.responses.shape[2])

    def _resize(self, jump: Break, step: Floats) -> int:
        """Subtracts more of a break, and returns the first row that this changes.

        The filter passes no polynomial, so it is added to the past and the newest rows stay put.
        """
        whitener, first, row, terms = self.whitener, self.values.start, jump.row, jump.terms
        jump.sizes = jump.sizes + step
        count = terms * whitener.channels
        coefficients = step[:count].reshape(-1, terms).T * whitener.sigma
        self.own(first, row)[:] += self._polynomials(row, terms, first, row) @ coefficients
        self._added = {key: sums for key, sums in self._added.items() if key[0] >= self.oldest}
        self._added[row, terms] = self._added.get((row, terms), 0) + coefficients
        self._fill(jump, step[count:])
        return row - jump.lost

    def _carry_breaks(self, start: int, stop: int) -> None:
        """Continues through a gap what later breaks have added to the row before it.

        A damped prediction would not. Fits would then misjudge their own effect, and run away.
        """
        for (row, terms), coefficients in self._added.items():
            if max(start, 1) <= row and (row < stop or terms > 1):
                added = self._polynomials(row, terms, start - 1, stop) @ coefficients
                added[row - start + 1 :] = 0.0
                self.own(start, stop)[:] += added[1:] - added[0]

    def _fill(self, jump: Break, sizes: Floats) -> None:
        """Adds modes to the gap before a break. Before the line, no prediction would do that."""
        if jump.lost:
            innovations = self._modes(jump)[0] @ sizes
            if jump.row:
                self._innovations[jump.row - jump.lost : jump.row][:] += innovations
            else:
                samples = convolve(self.whitener.inverse, innovations[..., None], jump.lost)
                self.own(-jump.lost, 0)[:] += samples[..., 0]

    def _modes(self, jump: Break) -> tuple[Floats, Floats]:
        if jump.row:
            return self.whitener.gap_modes(jump.lost, 1.0)
        return self.whitener.gap_modes(jump.lost, _WIDEST_PAST, fading=self._learnt)

    def _polynomials(self, row: int, terms: int, start: int, stop: int) -> Floats:
        since = (np.arange(start, stop) - row) / self.whitener.lead
        return _WIDEST_JUMP * np.array([since**power for power in range(terms)]).T

    def _interpolate(self, start: int) -> int:
        """Draws lines across the mended rows, and returns the first row that has changed."""
        first = max(min(start, self.stop) - 8, self.oldest)
        measured = self.measured[first:]
        mended = self._mended[first:] & measured
        if not (mended.any() and len(known := np.flatnonzero(~mended & measured))):
            return start
        holes = known[0] + np.flatnonzero(mended[known[0] : known[-1]])
        for column in self.own(first).T:
            column[holes] = np.interp(holes, known, column[known])
        return first

    def gap_start(self, row: int) -> int:
        """The first row of the gap that leads up to ``row``; ``row`` itself if there is none."""
        if row <= self.oldest or self.measured[row - 1 : row][0]:
            return row
        first = max(self.oldest, row - self.whitener.memory // 2)
        return first + int(latest(self.measured[first:row])[-1]) + 1
