"""How a cluster of passes stands against the CFAR. Nothing here changes the residual."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import cluster_of, extent
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.peeling import under
from magwatch.detection.events.triggers import held_levels, scan
from magwatch.detection.events.vetoes import spill, turn_leftover_nt
from magwatch.detection.line import Line
from magwatch_adapters.samples import Floats

# Each of these is a multiple of the threshold.
_AT_END = 2.5
"""What a pass needs if the end of its line cuts it short."""
_CLEAR = 8.0
"""A pass counts even if its window, in which its neighbours and its tails are noise, does not."""
_OUTSIDE = 20.0
"""A pass is reported even from nearer than the ranges, or from beyond its line."""
COMPOUND = 100.0
"""An anomaly is reported however broad it is, and however many passes it takes to fit."""


@dataclass(frozen=True)
class Score:
    """A statistic, the threshold of template ``index`` for it, and the local power in that."""

    index: int
    statistic: float
    power: float
    threshold: float
    leftover: float = 0.0
    """The energy in its window beyond what the noise on either side would give."""

    @property
    def excess(self) -> float:
        return self.statistic / self.threshold


def fitted_score(line: Line, threshold: Threshold, cluster: list[Pass]) -> Score:
    """Of a subtracted cluster: the fit's own statistic, over the power of what the fit has left."""
    residual, fit = line.residual, cluster[0]
    index = line.bank.nearest(fit.samples)
    end = int(np.clip(fit.centre, residual.oldest, residual.stop) + line.bank.halves[index])
    matched, ends = line.matched(min(end, residual.stop)), np.array([end])
    local = LocalPower.around(matched, index, ends, matched.reduce(index, ends))
    power = float(threshold.power(index, local)[0])
    before, inside, after = local.parts[0]
    leftover = max(0.0, (inside - 2 * max(before, after, 1)) * local.freedom[0, 1])
    statistic = fit.statistic if len(cluster) == 1 else residual.energy(cluster)
    return Score(index, statistic, power, power * threshold.levels[index], leftover)


def window_score(line: Line, threshold: Threshold, cluster: list[Pass]) -> Score:
    """Of a cluster that has been put back: its best window, which is what the null law is for."""
    start, (first, last) = max(extent(cluster, 1)[0], line.residual.oldest), extent(cluster, 1.5)
    stop = min(last, line.end)
    found = scan(line.matched(start), threshold, start, stop, causal=False, judging=True)
    found = found[(first < found["centre"]) & (found["centre"] < last)]
    if not len(found):
        return Score(0, 0.0, 1.0, 1.0)
    best = found[found["excess"].argmax()]
    # Beside a break or a neighbour, a window also holds what those could explain.
    statistic = min(best["statistic"], 1.2 * cluster[0].statistic if len(cluster) == 1 else np.inf)
    index, level = int(best["index"]), float(best["threshold"])
    return Score(index, statistic, level / threshold.levels[index], level)


def passing(line: Line, fit: Pass, window: Score, fitted: Score) -> Score | None:
    """The score to report if a cluster passes, where ``fit`` is its best single dipole."""
    # At the end of a line no window holds a pass.
    at_end = not fit.samples < fit.centre < line.end - fit.samples
    rescued = fitted.excess >= (_AT_END if at_end else _CLEAR)
    if window.excess < 1 and not rescued:
        return None
    better = rescued and fitted.excess > window.excess
    score = replace(fitted if better else window, leftover=fitted.leftover)
    return score if score.excess >= needed(line, fit) else None


def needed(line: Line, fit: Pass) -> float:
    """The excess that a pass needs: more if it lies outside the ranges or beyond the line."""
    beyond = max(-fit.centre, fit.centre - line.end) / fit.samples
    if beyond > 2:
        return np.inf
    shortest, longest = line.sought
    if fit.samples > longest or (line.ended and line.is_short_for(fit)):
        return COMPOUND
    if beyond > 1 or fit.samples < shortest:
        return _OUTSIDE
    return _AT_END if beyond > 0 else 1.0


def is_spill(
    line: Line, threshold: Threshold, fit: Pass, statistic: float, own: Finding | None
) -> bool:
    """Whether a pass is no more than the error of a far stronger one, or what a turn leaves."""
    residual, place = line.residual, (fit.centre, fit.samples)
    flanks = [each for each in residual.passes if not line.has_passed(each)]
    if any(statistic < spill(each, each.statistic, np.inf, *place) for each in flanks):
        return True
    for each in (each for each in line.findings if each is not own):
        if statistic < spill(each.fit, each.statistic, each.leftover, *place):
            left = _leftover(line, threshold, each) if each.fit.centre < fit.centre else np.inf
            if statistic < spill(each.fit, each.statistic, left, *place):
                return True
    start, stop = np.clip(fit.span(3), residual.oldest, residual.stop).tolist()
    peak = np.abs(fit.signal(*fit.span(2))).max() ** (1 / fit.receiver.degree)
    return bool(peak < turn_leftover_nt(residual.rows[start:stop]["vector"]))


def masking(line: Line, threshold: Threshold, ends: Indices) -> Floats:
    """The statistic that the windows with these ends need beside other passes, whatever the noise.

    Both have shape (rows, templates).
    """
    centres, samples = ends - line.bank.halves - 0.5, line.bank.samples
    levels = held_levels(line.hold_offs, centres, samples)
    for each in line.findings:
        lent = partial(spill, each.fit, each.statistic, centre=centres, samples=samples)
        if (lent(each.leftover) > threshold.lowest).any():
            levels = np.maximum(levels, lent(_leftover(line, threshold, each)))
        if each.fit.receiver.degree > 1 and each.verdict != "rejected":
            reach = 2 * samples
            levels = np.maximum(levels, under(each.fit, centres - reach, centres + reach))
    return levels


def _leftover(line: Line, threshold: Threshold, finding: Finding) -> float:
    """What ``Finding.leftover`` would be if the verdict came now."""
    passes = line.residual.passes
    if finding.verdict or not passes:
        return finding.leftover
    cluster = cluster_of(min(passes, key=finding.fit.unlikeness), passes)
    score = fitted_score(line, threshold, cluster)
    return score.leftover + score.threshold
