"""The warm-up: a noise model from rows that may be full of objects.

The model is fitted to the residual, the lines are peeled with it, and that is repeated. The noise
falls with each round, and weaker objects appear. This is done several times as the rows come, so
that a strong object is reported long before the model is good enough for weak ones.
"""

import numpy as np

from magwatch.conditioning.rows import NO_REFERENCE, flagged
from magwatch.conditioning.tally import Tally
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.events.clustering import clusters, is_compound
from magwatch.detection.events.peeling import Peeler
from magwatch.detection.events.scoring import COMPOUND, fitted_score
from magwatch.detection.line import Line
from magwatch.detection.noise.state import NoiseState
from magwatch.detection.noise.whitening import Whitener
from magwatch.detection.tuning import Tuner

_LOOKS, _LATE_LOOKS = (1.5, 3, 6, 12), (16, 20, 26)
"""In longest time scales of measured rows. A stored model that holds needs no late ones."""
_FEWEST_ROWS = 100
"""No model is fitted to fewer, however short the time scales."""
_ROUNDS = 6
_DEEPER = 0.25
"""Times the threshold."""


class WarmUp:
    """Counts the rows, and learns from all of them at each look."""

    def __init__(self, state: NoiseState, tally: Tally, tuner: Tuner) -> None:
        self._state, self._tally, self._tuner = state, tally, tuner
        self._recalling = state.estimator.models[0].rows > 0
        self.rows = self.measured = self._looked = 0
        """The rows so far, and those of them that were measured."""
        self.searching = False
        """Whether there is a model to search with."""

    @property
    def length(self) -> int:
        """The measured rows that the warm-up takes."""
        return self._looks[-1]

    @property
    def _looks(self) -> list[int]:
        looks = _LOOKS if self._recalling else _LOOKS + _LATE_LOOKS
        return [max(int(scales * self._state.pace.longest), _FEWEST_ROWS) for scales in looks]

    @property
    def next_look(self) -> int:
        """The measured rows at which ``look`` is due."""
        # The channels of a squared mode arrive all at once, when their baseline is known.
        later = [rows for rows in self._looks if rows > self._looked and not self._state.squared]
        return later[0] if later else max(self.length, self._looked + _FEWEST_ROWS)

    def look(self, lines: list[Line]) -> None:
        """Learns from all the rows so far, and leaves the lines peeled."""
        self._looked, last = self.measured, lines[-1]
        # A pass that is under way must not be learnt as drift.
        last.residual.replace([], [each for each in last.flanks if not last.is_broad(each)])
        last.flanks = []
        if self._recalling and (stored := self._best_filter(lines)):
            _use(lines, stored)
            if _is_white(lines):
                self._peel(lines, stored)
                return
        self._recalling = False
        if not self.searching:
            changes = np.vstack([np.diff(line.residual.own(0), axis=0) for line in lines])
            sigma = np.sqrt(np.mean(changes**2, axis=0) / 2) if len(changes) else 0.0
            _use(lines, self._state.estimator.models[0].plain(sigma))
        cost = np.inf
        for _ in range(_ROUNDS):
            if not (whitener := self._learn(lines)):
                return
            changed, threshold = self._peel(lines, whitener), self._state.threshold
            before, cost = cost, _cost(lines, threshold)
            stalled = not changed or cost > before - threshold.floors.min()
            if stalled and not self._peel_deeper(lines):
                return
        if whitener := self._learn(lines):
            self._peel(lines, whitener)

    def finish(self, lines: list[Line]) -> None:
        """Learns again without the lines' first rows, now that a model of them has judged them."""
        if self._recalling:
            return
        with lines[-1].without_flanks():
            if whitener := self._learn(lines, 4, whole=False):
                self._tuner.start_with(lines, whitener)

    def _learn(self, lines: list[Line], rounds: int = 2, *, whole: bool = True) -> Whitener | None:
        """Fits a new model to the residual, and has the lines use its filter."""
        scatter = self._state.threshold.scatter
        for _ in range(rounds):  # The rows' weights and past depend on the filter.
            self._state.forget()
            for line in lines:
                start, line.learnt = 0 if whole else line.first_to_learn, line.residual.stop
                self._state.estimator.learn(line.residual, start, line.learnt, scatter)
            self._state.estimator.allow_for(lines[-1].wander, lines[-1].residual.whitener.sigma)
            if whitener := self._best_filter(lines):
                _use(lines, whitener)
        return whitener

    def _best_filter(self, lines: list[Line]) -> Whitener | None:
        """With the reference only if every row has one."""
        heard = not any(flagged(line.residual.rows[0:], NO_REFERENCE).any() for line in lines)
        return self._state.estimator.whitener(with_reference=heard)

    def _peel_deeper(self, lines: list[Line]) -> bool:
        """Tries whether red noise is really objects of like size, which have whitened each other.

        Triggers far below the threshold are peeled, and kept if the likelihood of the model that
        is learnt without them rises by the threshold for each.
        """
        threshold, estimator = self._state.threshold, self._state.estimator
        whitener, longest = lines[0].residual.whitener, self._state.pace.longest
        if whitener.gain(longest) > 0.3:
            return False
        before, cost = [list(line.residual.passes) for line in lines], _cost(lines, threshold)
        for line in lines:
            line.hold_offs = []
            peeler = Peeler(line, threshold.lowered(_DEEPER), None)
            peeler.peel(0, most=2 + line.residual.stop // longest)
            line.hold_offs, groups = [], clusters(line.residual.passes)
            crowded = [
                each for group in groups for each in group if len(group) > 1 or line.is_broad(each)
            ]
            line.residual.replace(
                [each for each in crowded if each.statistic < threshold.floors.min()], []
            )
        if self._learn(lines) and _cost(lines, threshold) < cost - threshold.floors.min():
            return True
        self._state.estimator = estimator
        for line, passes in zip(lines, before, strict=True):
            line.residual.replace(line.residual.passes, passes)
        _use(lines, whitener)
        return False

    def _peel(self, lines: list[Line], whitener: Whitener) -> bool:
        """Returns whether the residual has changed by enough to learn from it again."""
        threshold, self.searching = self._state.threshold, True
        self._tuner.start_with(lines, whitener)
        change = 0.0
        for line in lines:
            residual, peeler = line.residual, Peeler(line, threshold, self._tally)
            before = residual.white[0:].copy()
            for each in list(residual.passes):
                peeler.refit(peeler.near(each)[:1])
            line.hold_offs = []
            peeler.peel(0)
            _drop_insignificant(line, threshold)
            change += float(np.sum((residual.white[0:] - before) ** 2))
        return bool(change > threshold.floors.min())


def _use(lines: list[Line], whitener: Whitener) -> None:
    for line in lines:
        line.use(whitener, 0)


def _drop_insignificant(line: Line, threshold: Threshold) -> None:
    """Puts back the clusters that the CFAR would reject, so that they are learnt as noise."""
    residual = line.residual
    for cluster in reversed(clusters(residual.passes)):
        doubtful = is_compound(cluster) or line.is_broad(cluster[0])
        if fitted_score(line, threshold, cluster).excess < (COMPOUND if doubtful else 1):
            residual.replace(cluster, [])


def _cost(lines: list[Line], threshold: Threshold) -> float:
    """−2 log likelihood of the residual, plus the threshold for each break, and for each channel
    of a pass. A pass has coefficients of its own in every channel, which take up red noise."""
    cost = 0.0
    for residual in (line.residual for line in lines):
        parts = len(residual.passes) * residual.whitener.channels + len(residual.breaks)
        cost += 2 * residual.measured[0:].sum() * np.log(residual.whitener.sigma).sum()
        cost += np.sum(residual.white[0:] ** 2) + threshold.floors.min() * parts
    return float(cost)


def _is_white(lines: list[Line]) -> bool:
    """Whether the changes from row to row, where passes have little, are as the filter expects."""
    changes = np.vstack(
        [np.diff(line.residual.white[0:][line.residual.measured[0:]], axis=0) for line in lines]
    )
    squares = np.sort(changes**2 / 2, axis=0)[: int(0.9 * len(changes))]
    # The lower nine tenths of squared standard normal numbers have a mean of 0.623.
    ratios = (squares.sum(axis=0) + 1e-9) / (0.623 * max(len(squares), 1))
    return bool(np.all(np.abs(np.log(ratios)) < 0.2 + 7 / np.sqrt(len(changes) + 1)))
