"""From the passes in a residual to findings: raised early if strong, final once all is seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import clusters, extent, underlies
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.fitting import JointFit
from magwatch.detection.events.peaks import peaks_above
from magwatch.detection.events.peeling import PAST, Peeler, amplified
from magwatch.detection.events.triggers import HoldOff, scan
from magwatch.detection.events.vetoes import spill, turn_leftover_nt
from magwatch.detection.line import Line
from magwatch.messages import Verdict

STRONG = 4.0
"""Times the threshold: a pass is raised without waiting for the rows after it."""
PLAIN = 20.0
"""Times the threshold: a pass is reported even during the warm-up, or from outside the range."""
_COMPOUND = 100.0
"""Times the threshold: an anomaly is reported however many passes it takes to fit."""
_AT_END = 2.5
"""Times the threshold, for a pass that the end of its line cuts short."""
_GEOLOGY = 8.0
"""Times the threshold: so much of an extended or distant anomaly stays in the residual. One wreck
then hardly moves the noise model, while geology, of which there is more and more, becomes it."""
_MISFIT = 0.05
"""An anomaly is extended if one dipole leaves more than this share of its energy."""
_BEND = 0.03
"""How far a pass of the longest scale can move an invariant's baseline, relative to its peak."""


@dataclass(frozen=True)
class _Score:
    """A cluster against the CFAR of template ``index``."""

    index: int
    statistic: float
    power: float
    threshold: float
    leftover: float = 0.0
    """The energy in its window beyond what the noise on either side would give."""

    @property
    def excess(self) -> float:
        return self.statistic / self.threshold


def due(line: Line, centre: float, samples: float) -> int:
    """The row by which every template has seen a pass, and its reference cells have come."""
    return int(centre + 3 * line.longest + 3 * samples)


class Decider:
    """Decides about the passes of one line, and calls ``report`` with each finding."""

    def __init__(
        self, line: Line, peeler: Peeler, threshold: Threshold, report: Callable[[Finding], None]
    ) -> None:
        self._line, self._residual, self._peeler = line, line.residual, peeler
        self._threshold, self._report = threshold, report

    def decide(self, *, warming: bool) -> float:
        """Returns the row at which there will be more to decide."""
        line, residual = self._line, self._residual
        if self._peeler.unripe and not any(
            self._due(each) + 3 * line.longest < residual.stop for each in clusters(residual.passes)
        ):
            residual.replace([each for each in residual.passes if not self._is_past(each)], [])
            line.quiet_until = min(
                self._peeler.unripe, residual.stop + int(line.bank.samples[0]) + 2
            )
            return line.quiet_until
        while not warming and (cluster := self._next_due()):
            self._close(cluster)
        soonest = np.inf
        for cluster in clusters(residual.passes):
            # A first model has seen too little to tell a broad pass from geology.
            if not (warming and cluster[0].samples > line.longest):
                self._raise_early(cluster, PLAIN if warming else STRONG)
            if not warming:  # With some slack, since another review may come anyway.
                soonest = min(soonest, self._due(cluster) + line.longest)
        for finding in [each for each in line.findings if not each.verdict]:
            if not any(
                self._finding_of(cluster) is finding for cluster in clusters(residual.passes)
            ):
                if line.ended or residual.stop >= due(
                    line, finding.fit.centre, finding.fit.samples
                ):
                    self._say(replace(finding, verdict="rejected", raised=finding))
                else:
                    soonest = min(soonest, due(line, finding.fit.centre, finding.fit.samples))
        line.quiet_until = residual.stop + max(2, int(line.bank.samples[0] / 2))
        if flanks := [each for each in residual.passes if not self._is_past(each)]:
            residual.replace(flanks, [])
            line.flanks = flanks
            # A flank says little about its pass, which may be as short as the shortest template.
            past = min(each.centre + (PAST + 0.15) * each.samples for each in flanks)
            wait = min(past + 1 - residual.stop, 1.5 * line.bank.samples[0])
            soonest = line.quiet_until = residual.stop + int(max(2, line.bank.samples[0] / 3, wait))
        return max(soonest, residual.stop + 1)

    def report_peaks(self, peak_nt: float) -> None:
        """Reports the compact anomalies above a peak that the CFAR has left in the residual."""
        line, residual = self._line, self._residual
        start, stop = line.picked, residual.stop - 4 * line.bank.span // 3 * (not line.ended)
        line.picked = max(start, stop)
        peak = peak_nt**line.bank.receiver.degree
        for fit in (
            peaks_above(line, start, stop + line.bank.span // 2, peak) if start < stop else ()
        ):
            first, last = fit.span(2)
            taken = [each.extent for each in line.findings if each.verdict != "rejected"]
            if fit.centre < stop and all(last < begin or end < first for begin, end in taken):
                fit = replace(fit, statistic=residual.energy([fit]))
                score = self._quick_score([fit])
                fit = self._constrained(fit, score.index, refit=False)
                raised = self._say(self._finding([], fit, score))
                self._say(replace(raised, verdict="dipole", raised=raised))

    def drop_insignificant(self) -> None:
        """Puts back the clusters that the CFAR would reject, so that they are learnt as noise."""
        passes = self._residual.passes
        self._residual.replace([each for each in passes if underlies(each, passes)], [])
        for cluster in sorted(clusters(self._residual.passes), key=lambda each: each[0].energy):
            doubtful = self._is_compound(cluster) or cluster[0].samples > 1.2 * self._line.longest
            if self._quick_score(cluster).excess < (_COMPOUND if doubtful else 1):
                self._residual.replace(cluster, [])

    def _next_due(self) -> list[Pass]:
        """The weakest first: if it is noise, it counts against its neighbours."""
        ready = [each for each in clusters(self._residual.passes) if self._is_due(each)]
        return min(ready, key=lambda cluster: cluster[0].energy, default=[])

    def _due(self, cluster: list[Pass]) -> int:
        return max(
            due(self._line, each.centre, min(each.samples, self._line.longest)) for each in cluster
        )

    def _is_due(self, cluster: list[Pass]) -> bool:
        return self._line.ended or self._residual.stop >= self._due(cluster)

    def _is_past(self, each: Pass) -> bool:
        return self._line.ended or each.centre + PAST * each.samples <= self._residual.stop

    def _finding_of(self, cluster: list[Pass]) -> Finding | None:
        """What was said of the same object earlier. A finding belongs to the pass most like it."""
        first, last = extent(cluster, 1.5)
        same = [
            each
            for each in self._line.findings
            if each.verdict != "rejected" and first < each.fit.centre < last
            if min(self._residual.passes, key=each.fit.unlikeness) in cluster
        ]
        return min(same, key=lambda each: cluster[0].unlikeness(each.fit), default=None)

    def _raise_early(self, cluster: list[Pass], bar: float) -> None:
        fit = cluster[0]
        if not self._is_past(fit) or fit.centre < fit.samples or self._finding_of(cluster):
            return
        score = self._quick_score(cluster)
        if score.excess >= max(
            bar, self._bar(fit), _COMPOUND * self._is_compound(cluster)
        ) and not self._is_spill(fit, score.statistic, None):
            self._say(self._finding(cluster, fit, score))

    def _is_compound(self, cluster: list[Pass]) -> bool:
        return len(cluster) > 1 and cluster[1].energy > _MISFIT * cluster[0].energy

    def _is_spill(self, fit: Pass, statistic: float, own: Finding | None) -> bool:
        """Whether a pass is no more than the error of a far stronger one, or what a turn leaves."""
        strong = [(each.fit, each.statistic) for each in self._line.findings if each is not own]
        strong += [
            (each, each.statistic) for each in self._residual.passes if not self._is_past(each)
        ]
        if any(statistic < spill(other, energy, fit) for other, energy in strong):
            return True
        residual = self._residual
        start, stop = np.clip(fit.span(3), residual.oldest, residual.stop).tolist()
        peak = np.abs(fit.signal(*fit.span(2))).max() ** (1 / fit.receiver.degree)
        return bool(peak < turn_leftover_nt(residual.rows[start:stop]["vector"]))

    def _bar(self, fit: Pass) -> float:
        """The excess that a pass needs: more if it lies outside the ranges or beyond the line."""
        line = self._line
        beyond = max(-fit.centre, fit.centre - line.end) / fit.samples
        if beyond > 2:
            return np.inf
        if fit.samples > min(1.5 * line.longest, line.end / 5):
            return _COMPOUND
        if beyond > 1 or fit.samples < 0.6 * line.bank.samples[0]:
            return PLAIN
        return _AT_END if beyond > 0 else 1.0

    def _close(self, cluster: list[Pass]) -> None:
        """Gives a cluster its verdict."""
        line, residual = self._line, self._residual
        earlier = self._finding_of(cluster)
        if earlier and earlier.verdict:
            residual.freeze(cluster)
            return
        single = self._peeler.single(cluster)
        if single.gain > -self._threshold.floors.min():
            residual.replace(single.old, single.new, single.steps)
            cluster = single.new
        fit, start = single.new[0], max(extent(cluster, 1)[0], residual.oldest)
        clean = self._quick_score(cluster)
        # A weak neighbour may be noise, so it counts among the reference cells.
        others = [each for each in clusters(residual.passes) if cluster[0] not in each]
        weak = [p for each in others if self._quick_score(each).excess < STRONG for p in each]
        residual.replace(cluster + weak, [])
        score = self._score(cluster, fit, start)
        if weak:
            residual.replace([], weak)
        explained = max(score.statistic, fit.energy, fit.energy - single.gain)
        # A weak pass fits any range about as well.
        in_range = (
            explained < score.statistic + score.threshold / 2
            and 0 < fit.centre < line.end > 5 * fit.samples
        )
        # At the end of a line no window holds the pass, and its own flank would count as noise.
        at_end = not fit.samples < fit.centre < line.end - fit.samples
        passed = score.excess >= 1 or clean.excess >= (_AT_END if at_end else _COMPOUND)
        if score.excess > STRONG or (
            passed and clean.excess > max(score.excess, _AT_END) and (at_end or score.excess < 1)
        ):
            score = clean  # Its own tails are no noise.
        passed = passed and (in_range or score.excess >= self._bar(fit))
        passed = passed and not self._is_spill(fit, score.statistic, earlier)
        passed = passed and not self._peeler.rival(fit, explained, score.excess)
        if not passed:
            if earlier:
                self._say(replace(earlier, verdict="rejected", raised=earlier))
            line.hold_offs.append(HoldOff(*extent(cluster, 1), 1.3 * explained))
            return

        fit = self._constrained(fit, score.index)
        residual.replace([], cluster)
        misfit = max(-single.gain, 0.0) + clean.leftover
        verdict: Verdict = (
            "extended" if misfit > max(_MISFIT * explained, score.threshold) else "dipole"
        )
        finding = self._finding(cluster, fit, score)
        earlier = earlier or self._say(finding)
        statistic = max(score.statistic, fit.statistic)
        self._say(replace(finding, statistic=statistic, verdict=verdict, raised=earlier))
        self._retire(cluster, score, extended=verdict == "extended")

    def _retire(self, cluster: list[Pass], score: _Score, *, extended: bool) -> None:
        """Leaves a reported object subtracted, and gates what it has spoilt."""
        line, residual, fit = self._line, self._residual, cluster[0]
        share = max(1 - 1 / score.excess, 0.0) if score.excess < STRONG else 1.0
        left = 0.0
        if extended or fit.samples > line.longest:
            left = _GEOLOGY * score.threshold
            share = max(0.0, 1 - np.sqrt(left / (residual.energy(cluster) + 1)))
        if share < 1:
            shrunk = [replace(each, coefficients=share * each.coefficients) for each in cluster]
            residual.replace(cluster, shrunk)
            cluster = shrunk
        broad = [each for each in cluster if underlies(each, residual.passes) and not extended]
        residual.freeze([each for each in cluster if each not in broad])
        residual.replace(broad, [])
        level = score.threshold + left + score.leftover + sum(each.energy for each in broad)
        line.hold_offs.append(HoldOff(*extent(cluster, 1), 2 * level))
        degree = fit.receiver.degree
        if degree > 1 and score.excess > STRONG:
            residual.gate(*amplified(fit))
            # The tails of a very strong pass bend the baseline, where no basis can follow.
            bent = fit.energy * (_BEND * fit.samples / line.longest) ** (2 * degree)
            until = fit.centre + residual.whitener.memory
            line.hold_offs.append(HoldOff(fit.centre, until, score.threshold + bent))
        elif score.leftover > PLAIN * score.threshold:
            residual.gate(*extent(cluster, 2))

    def _quick_score(self, cluster: list[Pass]) -> _Score:
        """From the fit's own statistic, which serves where a pass is far from the threshold."""
        fit, bank = cluster[0], self._line.bank
        index = bank.nearest(fit.samples)
        end = int(np.clip(fit.centre, self._residual.oldest, self._residual.stop)) + int(
            bank.halves[index]
        )
        statistic = fit.statistic if len(cluster) == 1 else self._residual.energy(cluster)
        peeled, ends = self._line.matched(min(end, self._residual.stop)), np.array([end])
        local = LocalPower.around(peeled, index, ends, peeled.reduce(index, ends))
        power = float(self._threshold.power(index, local)[0])
        before, inside, after = local.parts[0]
        leftover = max(0.0, (inside - 2 * max(before, after, 1)) * local.freedom[0, 1])
        return _Score(index, statistic, power, power * self._threshold.levels[index], leftover)

    def _score(self, cluster: list[Pass], fit: Pass, start: int) -> _Score:
        """From the best window on a cluster that has been put back, as the background is."""
        line, (first, last) = self._line, extent(cluster, 1.5)
        found = scan(line.matched(start), self._threshold, start, min(last, line.end), causal=False)
        found = found[(first < found["centre"]) & (found["centre"] < last)]
        if not len(found):
            return _Score(0, 0.0, 1.0, 1.0)
        best = found[found["excess"].argmax()]
        # Beside a break or a neighbour, a window also holds what those could explain.
        statistic = min(best["statistic"], 1.2 * fit.statistic if len(cluster) == 1 else np.inf)
        index, threshold = int(best["index"]), float(best["threshold"])
        return _Score(index, statistic, threshold / self._threshold.levels[index], threshold)

    def _constrained(self, fit: Pass, index: int, *, refit: bool = True) -> Pass:
        """The same pass, which has been put back, with coefficients that a dipole can have."""
        line, template = self._line, self._line.bank.templates[index]
        if refit and fit.receiver.degree > 1:
            joint = JointFit(self._residual, [], [fit], weighted=True)
            better = joint.descend(fit.samples / 2, 2 * fit.samples).new[0]
            fit = replace(better, statistic=fit.statistic)
        receiver, z = line.bank.receiver, template.factor @ fit.coefficients
        angles = receiver.locate(template.factor, z, template.range_m)
        if not (len(angles) and refit):
            nearest = np.linalg.lstsq(template.factor, template.cone.project(z))[0]
            return replace(fit, coefficients=nearest.astype(float), angles=angles)
        guess = replace(fit, receiver=receiver, angles=angles)
        joint = JointFit(self._residual, [], [guess], template.range_m)
        return joint.descend(fit.samples / 2, 2 * fit.samples).new[0]

    def _finding(self, cluster: list[Pass], fit: Pass, score: _Score) -> Finding:
        line, residual = self._line, self._residual
        reach = max(5, line.plan.pace.longest / fit.samples)
        start, stop = np.clip(fit.span(reach), residual.oldest, residual.stop).tolist()
        anomaly = residual.own(start, stop) + sum(each.signal(start, stop) for each in cluster)
        anomaly[~residual.measured[start:stop]] = np.nan
        return Finding(
            fit,
            line.bank.templates[score.index].range_m,
            extent(cluster or [fit], 1),
            score.statistic,
            score.threshold,
            self._threshold.rate(score.index, score.statistic / score.power),
            line.plan,
            start,
            residual.rows[start:stop].copy(),
            anomaly,
            residual.whitener.sigma,
            float(residual.rows[residual.stop - 1 :]["known"][0]),
        )

    def _say(self, finding: Finding) -> Finding:
        line = self._line
        line.findings = [each for each in line.findings if each is not finding.raised] + [finding]
        self._report(finding)
        return finding
