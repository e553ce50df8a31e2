"""A line: one unbroken stretch of straight track, and all that the search holds about it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from magwatch.conditioning.rows import Rows, count_before
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.plan import Plan
from magwatch.detection.bank.templates import Bank
from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import clusters
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.fitting import JointFit
from magwatch.detection.events.triggers import HoldOff
from magwatch.detection.noise.whitening import Whitener
from magwatch.detection.residual import Residual
from magwatch_adapters.samples import Floats

PAST = 1.0
"""In time scales. Until so long after its closest approach, a pass is only a flank."""
_NEARER, _BROAD, _BEYOND = 0.6, 1.2, 1.5
_PATIENCE = 2
"""In longest time scales: how long a review can wait for the power to peak."""
_BREAK_LASTS = 0.7
"""Of the filter's transient: how long the jump at a break goes on being measured."""
_UNLEARNT = (8, 26), (0, 12)
"""In longest time scales: lengths of lines, and how much of their start is not learnt from."""
_RECENT, _CHAINED = 24, 4.0
"""Rows are recent for so many longest time scales. Passes are neighbours within so many times the
sum of their own."""
_Rows = TypeVar("_Rows", float, Floats)


@dataclass(eq=False)
class Line:
    """Row numbers count from the start of the line."""

    residual: Residual
    plan: Plan
    bank: Bank
    former: int = 0
    """The rows of the line before."""
    ended: bool = False

    hold_offs: list[HoldOff] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """The latest word on each recent alarm."""
    flanks: list[Pass] = field(default_factory=list)
    """The passes that were still to come at the last review. They are not subtracted."""
    next_review: float = np.inf
    quiet_until: int = 0
    """No trigger calls for a review before this row."""
    planned: int = 0
    """The row at which the plan was made."""
    learnt: int = 0
    recorded: int = 0
    tracked: int = 0
    picked: int = 0
    """The rows that the noise model, the background, the track and the peak picker have had."""

    @property
    def shortest(self) -> float:
        """The shortest time scale searched, in rows."""
        return self.bank.templates[0].samples

    @property
    def longest(self) -> float:
        """The longest time scale searched, in rows."""
        return self.bank.templates[-1].samples

    @property
    def sought(self) -> tuple[float, float]:
        """The time scales, in rows, beyond which a pass lies far outside the ranges."""
        return _NEARER * self.shortest, _BEYOND * self.longest

    @property
    def end(self) -> int:
        """The row after the last one that was measured."""
        residual = self.residual
        return residual.gap_start(residual.stop)

    @property
    def settled(self) -> int:
        """The rows before this one are done with: no finding, open or to come, is about them."""
        residual = self.residual
        if self.ended:
            return residual.stop
        first = min((each.span(3)[0] for each in residual.passes), default=residual.stop)
        return max(min(first, residual.stop - 3 * self.bank.span // 2), residual.oldest)

    @property
    def first_to_learn(self) -> int:
        """The first row to learn from; an earlier one if the lines are short.

        A line's past is fitted through the filter in use, so the rows that lean on it speak against
        any keener filter.
        """
        rows, longest = max(self.residual.stop, self.former), self.plan.pace.longest
        return int(longest * np.interp(rows / longest, *_UNLEARNT))

    @property
    def wander(self) -> float:
        """The steps, over the noise, of a random walk that stands for what crowded passes hide.

        A chain of passes can take up almost any error in the Earth's field, so a filter that
        extrapolates that field runs away. The steps are 2 s² / τ, with s the share of the
        recent rows that lie between neighbours, and τ their time scale.
        """
        passes = [each.fit for each in self.findings if each.verdict in ("dipole", "extended")]
        passes += [cluster[0] for cluster in clusters(self.residual.passes)]
        rows = min(_RECENT * self.longest, self.residual.stop)
        places = [(p.centre, p.samples) for p in passes if p.centre > self.residual.stop - rows]
        centres, samples = np.array(sorted(places)).reshape(-1, 2).T
        gaps = np.diff(centres)
        share = gaps[gaps < _CHAINED * (samples[1:] + samples[:-1])].sum() / max(rows, 1)
        return float(share and 2 * min(share, 1) ** 2 / np.median(samples))

    def has_passed(self, each: Pass, scales: float = PAST) -> bool:
        return self.ended or each.centre + scales * each.samples <= self.residual.stop

    def is_broad(self, each: Pass) -> bool:
        """Whether a pass is so long that a first model cannot tell it from drift or geology."""
        return each.samples > _BROAD * self.longest

    def is_short_for(self, each: Pass) -> bool:
        """Whether the line so far is under five of a pass's time scales long."""
        return each.samples > self.end / 5

    def cut_at_review(self, start: int) -> bool:
        """Whether a review falls on a row after ``start``. Any rows beyond it are taken back."""
        if self.next_review > self.residual.stop:
            return False
        self.residual.truncate(row := self._review_row(start))
        return row <= self.residual.stop

    def _review_row(self, start: int) -> int:
        """A flank says little about a pass that is still ahead. So a review waits while the power
        over the shortest time scale is the highest so far: not for long after a break, and not at
        all once the centre of a flank has passed."""
        residual, rows = self.residual, max(int(self.shortest), 1)
        due, patience = int(self.next_review), int(_PATIENCE * self.longest) + rows
        latest = due + min([patience, *((due - jump.row) // 2 for jump in residual.breaks)])
        first = max(due, start + 1)
        if latest <= first or any(each.centre < due for each in self.flanks):
            return first
        white = residual.white[due - patience - rows : (stop := min(latest, residual.stop))]
        sums = np.vecdot(white, white).cumsum()
        power = sums[rows:] - sums[:-rows]
        rising = power[rows:] > np.maximum.accumulate(power)[:-rows]
        return min(first + count_before(~rising[first - stop - 1 :]), latest)

    def due(self, centre: _Rows, samples: _Rows) -> _Rows:
        """The row by which every template has seen a pass, and its reference cells have come."""
        due: _Rows = np.trunc(centre + 3 * self.longest + 3 * np.minimum(samples, self.longest))
        return due

    def forget_before(self, start: int) -> None:
        """Drops the breaks, hold-offs and findings that cannot matter from this row on."""
        residual, span = self.residual, self.bank.span
        oldest = min(residual.stop - _BREAK_LASTS * residual.whitener.transient, start)
        residual.breaks = [jump for jump in residual.breaks if jump.row >= oldest]
        self.hold_offs = [each for each in self.hold_offs if each.last > start - 2 * span]
        oldest = min(self.recorded, start) - 4 * span
        self.findings = [f for f in self.findings if not f.verdict or f.extent[1] > oldest]

    def use(self, whitener: Whitener, start: int) -> None:
        """Whitens with another filter from ``start`` on, and measures the open breaks anew."""
        self.residual.use(whitener, start)
        if self.residual.breaks:
            self.residual.replace([], [], JointFit(self.residual, [], []).descend(0, 0).steps)

    @contextmanager
    def without_flanks(self) -> Iterator[None]:
        """Subtracts the flanks meanwhile. That of a wreck reaches far into the settled rows."""
        self.residual.replace([], self.flanks)
        yield
        self.residual.replace(self.flanks, [])

    def recent(self, scales: float = 3) -> Rows:
        """The rows of the last so many longest time scales, as they came."""
        return self.residual.rows[
            max(0, self.residual.stop - int(scales * self.plan.pace.longest)) :
        ]

    def matched(self, start: int) -> MatchedFilter:
        """For the windows that end after ``start``, even beyond the newest row."""
        residual, origin = self.residual, start - self.bank.history
        white, measured = residual.white[origin:], residual.measured[origin:]
        return MatchedFilter(self.bank, white, measured, origin)
