"""From the passes in a residual to findings: raised early if strong, final once all is seen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.components import Pass
from magwatch.detection.events import scoring
from magwatch.detection.events.clustering import MISFIT, clusters, extent, is_compound
from magwatch.detection.events.findings import Finding
from magwatch.detection.events.fitting import constrained
from magwatch.detection.events.peaks import peaks_above
from magwatch.detection.events.peeling import Peeler, amplified, under
from magwatch.detection.events.scoring import COMPOUND, Score
from magwatch.detection.events.triggers import STRONG, HoldOff
from magwatch.detection.line import PAST, Line

_RAISED = 0.5
"""In time scales after its closest approach. A flank is raised while it may still be the first lobe
of a longer pass, since it may as well be the whole of a shorter one."""
_BEND = 0.03
"""How far a pass of the longest scale can move an invariant's baseline, relative to its peak."""


class Decider:
    """Decides about the passes of one line at the time ``known``, and reports each finding."""

    def __init__(
        self,
        line: Line,
        peeler: Peeler,
        threshold: Threshold,
        known: float,
        report: Callable[[Finding], None],
    ) -> None:
        self._line, self._residual, self._peeler = line, line.residual, peeler
        self._threshold, self._known, self._report = threshold, known, report

    def decide(self, *, warming: bool) -> float:
        """Returns the row at which there will be more to decide. A warm-up makes nothing final."""
        line, residual = self._line, self._residual
        dues = [self._due(cluster) for cluster in clusters(residual.passes)]
        if self._peeler.unripe and min(dues, default=np.inf) + 3 * line.longest > residual.stop:
            self._put_back_flanks()
            line.quiet_until = min(self._peeler.unripe, residual.stop + int(line.shortest) + 2)
            return line.quiet_until
        while not warming and (cluster := self._next_due()):
            if not self._peeler.join(cluster):
                self._close(cluster)
        for cluster in clusters(residual.passes):
            self._raise_early(cluster, warming)
        # With some slack, since another review may come anyway.
        dues = [self._due(each) + int(line.longest) for each in clusters(residual.passes)]
        soonest = min([*dues * (not warming), *self._reject_orphans()], default=np.inf)
        return max(self._put_back_flanks() or soonest, residual.stop + 1)

    def report_peaks(self, peak_nt: float) -> None:
        """Reports the compact anomalies above a peak that the CFAR has left in the residual."""
        line, residual, span = self._line, self._residual, self._line.bank.span
        start, stop = line.picked, residual.stop - 4 * span // 3 * (not line.ended)
        if stop <= start:
            return
        line.picked = stop
        for fit in peaks_above(line, start, stop + span // 2, peak_nt**line.bank.receiver.degree):
            first, last = fit.span(2)
            taken = [each.extent for each in line.findings if each.verdict != "rejected"]
            if fit.centre < stop and all(last < begin or end < first for begin, end in taken):
                fit = replace(fit, statistic=residual.energy([fit]))
                score = self._fitted([fit])
                fit = constrained(residual, fit, line.bank.templates[score.index], refit=False)
                raised = self._say(self._finding([], fit, score))
                self._say(replace(raised, verdict="dipole", raised=raised))

    def _fitted(self, cluster: list[Pass]) -> Score:
        return scoring.fitted_score(self._line, self._threshold, cluster)

    def _due(self, cluster: list[Pass]) -> float:
        return max(self._line.due(each.centre, each.samples) for each in cluster)

    def _next_due(self) -> list[Pass]:
        """The weakest first: if it is noise, it counts against its neighbours."""
        now = np.inf if self._line.ended else self._residual.stop
        ready = [each for each in clusters(self._residual.passes) if self._due(each) <= now]
        return ready[-1] if ready else []

    def _put_back_flanks(self) -> int | None:
        """Returns the row at which to fit them again, if there are any."""
        line, residual = self._line, self._residual
        line.flanks = [each for each in residual.passes if not line.has_passed(each)]
        line.quiet_until = residual.stop + max(2, int(line.shortest / 2))
        if not line.flanks:
            return None
        residual.replace(line.flanks, [])
        # A flank's time scale is in doubt, so it may have passed well before its fit says.
        past = min(each.centre + (PAST + 0.15) * each.samples for each in line.flanks)
        wait = min(past + 1 - residual.stop, line.shortest)
        line.quiet_until = residual.stop + int(max(2, line.shortest / 3, wait))
        return line.quiet_until

    def _reject_orphans(self) -> list[float]:
        """Rejects what was raised for a pass that is gone. Returns when the others are due."""
        line, waiting = self._line, []
        held = [self._finding_of(cluster) for cluster in clusters(self._residual.passes)]
        for finding in [each for each in line.findings if not each.verdict and each not in held]:
            due = line.due(finding.fit.centre, finding.fit.samples)
            if line.ended or due <= self._residual.stop:
                self._say(replace(finding, verdict="rejected", raised=finding))
            else:
                waiting.append(due)
        return waiting

    def _finding_of(self, cluster: list[Pass]) -> Finding | None:
        """What was said of the same object earlier. A finding belongs to the pass most like it."""
        first, last = extent(cluster, 1.5)
        same = [
            each
            for each in self._line.findings
            if each.verdict != "rejected"
            # What is raised early may be only the first lobe.
            if first - each.fit.samples * (not each.verdict) < each.fit.centre < last
            if min(self._residual.passes, key=each.fit.unlikeness) in cluster
        ]
        return min(same, key=lambda each: cluster[0].unlikeness(each.fit), default=None)

    def _raise_early(self, cluster: list[Pass], warming: bool) -> None:
        line, fit = self._line, cluster[0]
        if not line.has_passed(fit, _RAISED) or (warming and line.is_broad(fit)):
            return
        if fit.centre < fit.samples or self._finding_of(cluster):
            return
        score = self._fitted(cluster)
        long = warming and (fit.samples > line.longest or line.is_short_for(fit))
        least = COMPOUND if long or is_compound(cluster) else STRONG
        strong = score.excess >= max(least, scoring.needed(line, fit))
        if strong and not scoring.is_spill(line, self._threshold, fit, score.statistic, None):
            self._say(self._finding(cluster, fit, score))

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
        fit, fitted = single.new[0], self._fitted(cluster)
        window = self._put_back(cluster)
        explained = max(window.statistic, fit.energy, fit.energy - single.gain)
        score = scoring.passing(line, fit, window, fitted)
        if (
            not score
            or scoring.is_spill(line, self._threshold, fit, score.statistic, earlier)
            or self._peeler.rival(fit, explained, score.excess)
        ):
            if earlier:
                self._say(replace(earlier, verdict="rejected", raised=earlier))
            line.hold_offs.append(HoldOff(*extent(cluster, 1), 1.3 * explained))
            return

        fit = constrained(residual, fit, line.bank.templates[score.index])
        residual.replace([], cluster)
        misfit = max(-single.gain, 0.0) + score.leftover
        extended = misfit > max(MISFIT * explained, score.threshold)
        finding = self._finding(cluster, fit, score)
        earlier = earlier or self._say(finding)
        final = replace(
            finding,
            statistic=max(score.statistic, fit.statistic),
            leftover=score.leftover + score.threshold,
            verdict="extended" if extended else "dipole",
            raised=earlier,
        )
        self._say(final)
        self._retire(cluster, score)

    def _put_back(self, cluster: list[Pass]) -> Score:
        """Scores a cluster in the rows. A weak neighbour may be noise, so it is there meanwhile."""
        others = [each for each in clusters(self._residual.passes) if cluster[0] not in each]
        weak = [each for other in others if self._fitted(other).excess < STRONG for each in other]
        self._residual.replace(cluster + weak, [])
        score = scoring.window_score(self._line, self._threshold, cluster)
        self._residual.replace([], weak)
        return score

    def _retire(self, cluster: list[Pass], score: Score) -> None:
        """Leaves a reported object subtracted, and gates what it has spoilt."""
        line, residual, fit = self._line, self._residual, cluster[0]
        # Noise that made an alarm must stay noise, or the model would come out too quiet.
        kept = cluster
        if score.excess < STRONG:
            share = max(1 - 1 / score.excess, 0.0)
            kept = [replace(p, coefficients=share * p.coefficients) for p in cluster]
            residual.replace(cluster, kept)
        residual.freeze(kept)
        line.hold_offs.append(HoldOff(*extent(cluster, 1), 2 * (score.threshold + score.leftover)))
        if (degree := fit.receiver.degree) > 1 and score.excess > STRONG:
            residual.gate(*self._spoilt(fit))
            # The tails of a very strong pass bend the baseline, where no basis can follow.
            bent = fit.energy * (_BEND * fit.samples / line.longest) ** (2 * degree)
            until = fit.centre + residual.whitener.memory
            line.hold_offs.append(HoldOff(fit.centre, until, score.threshold + bent))

    def _spoilt(self, fit: Pass) -> tuple[int, int]:
        """The rows in which a squared pass amplifies the noise, short of its neighbours' rows."""
        first, last = amplified(fit)
        for other in self._residual.passes:
            start, stop = other.span(3)
            if other.energy > under(fit, start, stop):
                if other.centre > fit.centre:
                    last = min(last, start)
                else:
                    first = max(first, stop)
        return first, last

    def _finding(self, cluster: list[Pass], fit: Pass, score: Score) -> Finding:
        line, residual = self._line, self._residual
        reach = max(5, line.plan.pace.longest / fit.samples)
        start, stop = np.clip(fit.span(reach), residual.oldest, residual.stop).tolist()
        anomaly = residual.own(start, stop) + sum(each.signal(start, stop) for each in cluster)
        anomaly[~residual.measured[start:stop]] = np.nan
        return Finding(
            fit=fit,
            range_m=line.bank.templates[score.index].range_m,
            extent=extent(cluster or [fit], 1),
            statistic=score.statistic,
            threshold=score.threshold,
            rate=self._threshold.rate(score.index, score.statistic / score.power),
            plan=line.plan,
            start=start,
            rows=residual.rows[start:stop].copy(),
            anomaly=anomaly,
            sigma=residual.whitener.sigma,
            known=self._known,
        )

    def _say(self, finding: Finding) -> Finding:
        line = self._line
        line.findings = [each for each in line.findings if each is not finding.raised] + [finding]
        self._report(finding)
        return finding
