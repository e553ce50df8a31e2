"""Learning, under way, what a calibration has left of the platform's field.

Even a hundredth of a nT matters: it comes and goes with the manoeuvres, and in a turn it has the
shape of a pass. No threshold that is learnt from the noise alone can foresee it.
"""

import math

import numpy as np

from magwatch.conditioning.compensation.octaves import OctaveRegression
from magwatch.conditioning.rows import Indices, Mask, block_means, hold
from magwatch.conditioning.timing.pace import Pace
from magwatch_adapters.samples import Floats

_WIDTHS = (0.01, 20.0)
"""Of the priors. The fluxgate sees targets too, but it would take coefficients a thousand times
wider to cancel one."""
_LONGEST_LESSON = 6
"""In spans of the longest octave."""
_FEWEST_OCTAVES = 7
"""With fewer, lessons would be so short as to cost more than they teach."""


class AdaptiveCompensation:
    """Follows the part of one channel that the terms explain.

    Each lesson's coefficients serve for the rows after it. They are eased in, and act on the
    changes of the terms, so that new ones make neither a step nor a bend.
    """

    def __init__(self, groups: Indices, pace: Pace, widest: float = _WIDTHS[1]) -> None:
        octaves = max(1 + math.ceil(math.log2(pace.longest)), _FEWEST_OCTAVES)
        self._regression = OctaveRegression(octaves, groups, (_WIDTHS[0], widest))
        self._pool, self._span = pace.factor, pace.factor * 2 ** (octaves - 1)
        self._former = self._regression.coefficients
        self._last = self._held = np.full(1 + len(groups), np.nan)
        self._unpooled: Floats = np.empty((0, 1 + len(groups)))
        self._lesson: list[Floats] = []
        self._level = 0.0
        self._row = self._lesson_start = 0

    def __call__(self, values: Floats, terms: Floats, unsure: Mask | bool = False) -> Floats:
        """What to subtract from each of the values. Rows that are ``unsure`` teach nothing."""
        table = np.column_stack([values, terms])
        # Holding both sides of the equation keeps it true through a gap.
        table[~np.isfinite(table).all(axis=1)] = np.nan
        table = hold(table, self._held) if np.isnan(table[:, 0]).any() else table
        self._held = table[-1].copy()
        unknown = np.zeros(np.isnan(table[:, 0]).sum())
        table[unsure, 0] = np.nan
        done, table = [unknown], table[len(unknown) :]
        while len(table):
            spans = np.clip(self._lesson_start // self._span // 2, 1, _LONGEST_LESSON)
            due = self._lesson_start + spans * self._span
            part, table = np.split(table, [due - self._row])
            done.append(self._explained(part[:, 1:]))
            self._collect(part)
            if self._row == due:
                self._former, self._lesson_start = self._regression.coefficients, self._row
                self._regression.learn(np.concatenate(self._lesson))
                self._lesson = []
        return np.concatenate(done)

    def _explained(self, terms: Floats) -> Floats:
        changes = np.diff(terms, axis=0, prepend=self._last[None, 1:] if self._row else terms[:1])
        eased = ((self._row - self._lesson_start + np.arange(len(terms))) / self._span).clip(max=1)
        former, latest = (
            (changes * coefficients).sum(axis=1)
            for coefficients in (self._former, self._regression.coefficients)
        )
        levels: Floats = np.append(self._level, former + eased * (latest - former)).cumsum()[1:]
        self._level = float(levels[-1])
        return levels

    def _collect(self, table: Floats) -> None:
        self._last, self._row = table[-1].copy(), self._row + len(table)
        table = np.concatenate([self._unpooled, table])
        if len(pooled := block_means(table, self._pool)):
            self._lesson.append(pooled)
        self._unpooled = table[len(pooled) * self._pool :].copy()
