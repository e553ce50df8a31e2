"""Peeling: explain the strongest trigger, subtract it, and search the same rows again.

A trigger is explained by a better fit of the passes near it, by a glitch, or by one more pass,
fitted together with its neighbours. An object that is no dipole takes several passes.
"""

from dataclasses import replace

import numpy as np

from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.decimation import REACH as SMEAR
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.components import Break, Pass
from magwatch.detection.events.clustering import MOST_PARTS, cluster_of, clusters
from magwatch.detection.events.fitting import REACH, Fit, JointFit
from magwatch.detection.events.starts import mirrored, other_starts, spanning, spread
from magwatch.detection.events.triggers import HoldOff, scan, worth_fitting
from magwatch.detection.events.vetoes import Fault, likeliest_glitch, noise_burst
from magwatch.detection.line import Line
from magwatch_adapters.samples import Floats

_NEAR, _MOST_NEAR = 3.5, 5
"""Passes are fitted together within so many times the sum of their time scales."""
_LOBES = 2.0
"""Within so many times that sum, two may be the lobes of one longer pass."""
_AMPLIFIED = 30.0
"""About a threshold: what noise reaches, over its power."""
_GIANT = 3e4
"""Times the Gaussian threshold. Within such a pass that threshold holds, however loud the rows."""
_BROAD, _LONGEST = 0.6, 1.8
"""In longest time scales of the bank: the broadest start for a flank, and the longest pass."""
_BENEFIT_OF_DOUBT = 8.0
"""A glitch must beat a dipole by this χ², unless the dipole is too short to be sought."""
_PLAIN_GLITCH = 5.0
"""Times the threshold. A fainter step or bend may be drift, which the noise model must see."""
_LOPSIDED = 0.6
"""The share of a typical pass's energy in one channel, beyond which the others help little."""
_FALSE_OPTIMUM = 0.1
"""The most of its energy that a pass leaves in one."""


class Peeler:
    """Changes a line's residual until no trigger is left. Without a tally, it mends only steps."""

    def __init__(self, line: Line, threshold: Threshold, tally: Tally | None) -> None:
        self._line, self._residual = line, line.residual
        self._threshold, self._tally = threshold, tally
        self._smear = SMEAR if line.plan.pace.factor > 1 else 0
        self._linear = line.bank.receiver.degree == 1
        shortest = 2.0 if self._smear else 1.2
        shortest = shortest if self._linear else max(shortest, 0.7 * line.shortest)
        self._bounds = shortest, _LONGEST * line.longest
        self.unripe = 0
        """The row until which a fault among the newest rows must wait, if there is one."""
        self._tried: set[int] = set()
        self._floor = float(threshold.floors.min())
        self._least = 0.6 * float(np.minimum(threshold.floors, threshold.lowest).min())

    def peel(self, start: int, most: int | None = None) -> None:
        """Deals with the windows that end after ``start``, or with the ``most`` strongest."""
        line, residual, threshold = self._line, self._residual, self._threshold
        if line.flanks:
            self._resume()
        if residual.breaks and not any(
            each.centre + each.samples > residual.stop for each in residual.passes
        ):
            self.refit([])
        waiting: list[HoldOff] = []
        for _ in range(most or 12 + (residual.stop - start) // int(line.shortest + 1)):
            found = scan(line.matched(start), threshold, start, line.end, causal=False)
            for each in (each for each in residual.passes if each.energy > _GIANT * self._floor):
                # What is left of a wreck is its own local power, until it has been fitted.
                within = np.abs(found["centre"] - each.centre) < 2.5 * each.samples
                within &= found["statistic"] > self._floor
                found["excess"][within] = found["excess"][within].clip(2)
            found = worth_fitting(found, line.hold_offs + waiting)
            if not len(found):
                return
            trigger = found[(found["statistic"] / threshold.floors[found["index"]]).argmax()]
            changed = self._explain(trigger)
            if self.unripe:
                return
            if not changed:
                centre, reach = trigger["centre"], trigger["samples"] / 2
                held = HoldOff(centre - reach, centre + reach, 1.3 * trigger["statistic"])
                whole = trigger["end"] + max(trigger["samples"], 8) <= residual.stop
                (line.hold_offs if whole else waiting).append(held)

    def refit(self, passes: list[Pass]) -> None:
        """Fits passes again, with the open breaks."""
        self._apply(self._fit(passes, passes))

    def near(self, place: Pass) -> list[Pass]:
        """The passes that would be fitted together with one at this place, nearest first."""
        close = [each for each in self._residual.passes if _apart(each, place) < _NEAR]
        return sorted(close, key=lambda each: _apart(each, place))[:_MOST_NEAR]

    def single(self, cluster: list[Pass]) -> Fit:
        """The best one dipole in place of a cluster."""
        places = [(each.centre, each.samples) for each in cluster]
        weights = np.array([each.energy + 1e-9 for each in cluster])
        middle = Pass(cluster[0].receiver, *(weights / weights.sum()).dot(places).tolist())
        best = self._joint(cluster, [middle]).descend(*self._bounds)
        (fit,), bank = best.new, self._line.bank
        if self._linear:  # In a squared mode, only a weighted fit can tell the optima apart.
            # A giant in a false optimum leaves a trigger. Channels of like weight leave no doubt.
            lopsided = bank.templates[bank.nearest(fit.samples)].shares.max() > _LOPSIDED
            if len(cluster) > 1 or (lopsided and fit.energy < _GIANT * self._floor):
                best = self._best_of(best, other_starts(fit))
            best = self._best_of(best, mirrored(best.new[0]))
        return self._in_range(best)

    def join(self, cluster: list[Pass]) -> bool:
        """Whether one dipole has replaced a cluster and a neighbour, which were its lobes."""
        passed = [
            each for each in clusters(self._residual.passes) if self._line.has_passed(each[0])
        ]
        others = [each for each in passed if cluster[0] not in each]
        other = min(others, key=lambda each: _apart(each[0], cluster[0]), default=None)
        if not other or _apart(other[0], cluster[0]) > _LOBES:
            return False
        weaker, stronger = sorted([cluster[0], other[0]], key=lambda each: each.energy)
        fit = self._fit(cluster + other, [spanning(stronger, weaker)])
        if joined := fit.gain > -self._floor:
            self._residual.replace(fit.old, fit.new, fit.steps)
        return joined

    def _in_range(self, best: Fit) -> Fit:
        """A fit at the edge of the ranges in place of one far outside, if it is about as good.

        A weak pass fits any range about as well.
        """
        (new,), (shortest, broadest), longest = best.new, self._line.sought, self._line.longest
        if shortest <= new.samples <= broadest:
            return best
        edge = replace(new, samples=longest if new.samples > longest else shortest)
        within = self._joint(best.old, [edge]).descend(shortest, longest)
        return within if within.gain > best.gain - self._floor / 2 else best

    def _best_of(self, best: Fit, starts: list[Pass]) -> Fit:
        """Tries other starts until one leads to the best fit so far."""
        for guess in starts:
            if not (fit := self._joint(best.old, [guess]).elsewhere(best.new[0], *self._bounds)):
                break
            best = max(best, fit, key=lambda each: each.gain)
        return best

    def rival(self, each: Pass, gain: float, excess: float) -> Fault | None:
        """The fault that explains the residual around a pass better than its ``gain``, if any."""
        line, residual = self._line, self._residual
        # A fault in a line's first rows is the break that it begins with.
        start, latest = (min(max(row, residual.oldest, 4), residual.stop) for row in each.span(4))
        stop = min(residual.stop, each.span(REACH)[1] + residual.whitener.memory // 2)
        if stop - start < 5:
            return None
        # Squaring makes spikes of plain noise, and the threshold already allows for those.
        spikes = self._linear or excess > 2.5**line.bank.receiver.degree
        white = residual.white[start:stop]
        fault = likeliest_glitch(white, residual.whitener, start, latest, spikes=spikes)
        if fault.kind == "step" and residual.breaks and gain / 5 < fault.statistic < 2 * gain:
            # The dipole was fitted together with the open breaks, and so must the step be.
            residual.prepare(step := Break(fault.row + fault.width // 2, 1))
            together = self._descend(JointFit(residual, [], [], also=step))
            fault = replace(fault, statistic=max(fault.statistic, together.gain))
        first = max(start - line.bank.span, residual.oldest)
        # A squared pass amplifies the noise under it, and is smooth only before it is whitened.
        sigma = residual.whitener.sigma
        rows = residual.white[first:] if self._linear else residual.own(first) / sigma
        burst = noise_burst(rows, first, each.span(3))
        fault = burst if burst and burst.statistic > fault.statistic else fault
        short = each.samples < max(0.7 * line.shortest, 1.5)
        # In Gaussian noise, a weak blip is one of the false alarms that were asked for.
        suspect = short and (self._threshold.tail is not None or excess > 2)
        bar = gain + _BENEFIT_OF_DOUBT * (-1 if suspect else 1)
        return fault if fault.statistic > max(bar, self._least) else None

    def _resume(self) -> None:
        """Fits the strongest flank again. It goes first, or its neighbours would bend to it."""
        line, residual = self._line, self._residual
        flanks, line.flanks = line.flanks, []
        flank = max(flanks, key=lambda each: each.energy)
        cluster = cluster_of(flank, residual.passes + flanks)
        if self._is_wreck(cluster):
            self._apply(self._fit([each for each in cluster if each not in flanks], cluster))
            return
        samples = min(max(flank.samples, 1.2 * line.shortest), _BROAD * line.longest)
        centre = min(flank.centre, residual.stop + samples)
        fit = self._fit([], [replace(flank, centre=centre, samples=samples)])
        if fit.gain > 2 * self._least and not self.rival(fit.new[0], fit.gain, np.inf):
            self._apply(fit)

    def _or_ahead(self, fit: Fit) -> Fit:
        """The flank of a pass yet to come, if it beats a broad pass among the newest rows.

        That is its usual false optimum, which a bend would then beat.
        """
        line, stop, (new,) = self._line, self._residual.stop, fit.new
        if line.ended or new.span(3)[1] < stop or new.samples < (samples := _BROAD * line.longest):
            return fit
        ahead = self._fit([], [Pass(new.receiver, stop + samples, samples)])
        return ahead if ahead.gain > fit.gain else fit

    def _is_wreck(self, cluster: list[Pass]) -> bool:
        """Whether a cluster is a giant of several parts, which must be fitted all together."""
        return len(cluster) > 1 and cluster[0].energy > _GIANT * self._floor

    def _explain(self, trigger: np.void) -> bool:
        """Returns whether the residual has changed."""
        residual, statistic = self._residual, float(trigger["statistic"])
        guess = Pass(self._line.bank.receiver, float(trigger["centre"]), 1.2 * trigger["samples"])
        alone = JointFit(residual, [], [guess])
        if near := self.near(guess):
            if self._improve(near, guess, 0.7 * alone.predicted_gain()):
                return True
            if not self._linear and any(statistic < under(each, *guess.span(2)) for each in near):
                return False
        fit = self._or_ahead(self._descend(alone))
        (new,) = fit.new
        if fault := self.rival(guess, fit.gain, trigger["excess"]):
            if self._tally is None and fault.kind != "step":
                return False
            return self._repair(fault, trigger["threshold"] * (1 if self._tally else 0.5))
        if fit.gain < max(self._least, statistic / 3):
            return False
        cluster = cluster_of(new, [*residual.passes, new])
        if self._is_wreck(cluster):
            parts = [each for each in cluster if each is not new]
            guesses = cluster if len(cluster) <= MOST_PARTS else parts
            starts = [guesses, spread(guesses, residual.stop)][: len(guesses) - 1]
            best = max((self._fit(parts, each) for each in starts), key=lambda each: each.gain)
            if best.gain < fit.gain / 2:
                return False
            fit = best
        elif len(cluster) > MOST_PARTS:
            return False
        self._apply(fit)
        return True

    def _improve(self, near: list[Pass], guess: Pass, needed: float) -> bool:
        """Whether a better fit of the passes near a trigger gains what a new one would."""
        again = JointFit(self._residual, near, near)
        fit = self._descend(again) if again.predicted_gain() > needed else None
        other = max(near, key=lambda each: each.energy / (1 + _apart(each, guess)) ** 6)
        unexplained = not fit or fit.gain < needed
        if unexplained and _apart(other, guess) < _LOBES and guess.centre < self._residual.stop:
            # The two may be the lobes of one longer pass, or this what a false optimum leaves.
            starts = [spanning(other, guess)]
            if needed < _FALSE_OPTIMUM * other.energy and round(other.centre) not in self._tried:
                self._tried.add(round(other.centre))
                starts += other_starts(other)[:2]
            joints = (self._joint([other], [at]) for at in starts)
            fits = (each.elsewhere(other, *self._bounds, roughly=True) for each in joints)
            fit = next((each for each in fits if each and each.gain > needed), None)
        if fit and fit.gain > max(needed, self._least / 2):
            self._apply(fit)
            return True
        return False

    def _fit(self, old: list[Pass], guesses: list[Pass]) -> Fit:
        return self._descend(self._joint(old, guesses))

    def _joint(self, old: list[Pass], guesses: list[Pass]) -> JointFit:
        guesses = [replace(each, samples=min(each.samples, self._bounds[1])) for each in guesses]
        return JointFit(self._residual, old, guesses)

    def _descend(self, fit: JointFit) -> Fit:
        return fit.descend(*self._bounds, roughly=True)

    def _apply(self, fit: Fit) -> None:
        """Subtracts a fit, and does without its weakest pass if that no longer matters."""
        self._residual.replace(fit.old, fit.new, fit.steps)
        weakest = min(fit.new, key=lambda each: each.statistic, default=None)
        if weakest and weakest.statistic < self._least:
            rest = [each for each in fit.new if each is not weakest]
            fewer = self._fit(fit.new, rest)
            if fewer.gain > -2 * self._least:
                self._apply(fewer)

    def _repair(self, fault: Fault, threshold: float) -> bool:
        """Returns whether the fault was plain enough, and far enough back, to be mended."""
        residual = self._residual
        first, last = fault.row - self._smear, fault.row + fault.width + self._smear
        # The flank of a long pass looks like a bend until it turns over.
        ripe = last + max(8, int(self._line.bank.samples[-1 if fault.kind == "bend" else 0]))
        if ripe > residual.stop and not self._line.ended:
            self.unripe = ripe
            return False
        if fault.kind == "spike" and not self._smear:
            if not residual.mend(first, last):
                residual.gate(first - 1, last + 1)
        elif fault.kind in ("spike", "noise_burst"):
            residual.refuse(first, last)
        elif fault.statistic < _PLAIN_GLITCH * threshold:
            return False
        elif fault.kind == "step" and last > first:
            residual.gate(first - 1, last + 1)
        else:
            terms = 1 + (fault.kind == "bend")
            if any(jump.row == fault.row and jump.terms >= terms for jump in residual.breaks):
                return False
            residual.open(Break(fault.row, terms))
        if self._tally:
            self._tally.glitch(fault.kind)
        self.refit([])
        return True


def amplified(each: Pass) -> tuple[int, int]:
    """In a squared mode, the rows in which a pass exceeds the noise, and so amplifies it."""
    return each.span(min(1.5 + each.energy**0.1, 20))


def under(each: Pass, start: float | Floats, stop: float | Floats) -> Floats:
    """The statistic that another pass, in these rows, needs against that amplified noise.

    In (s + n)ᵈ the noise is d sᵈ⁻¹ n, so its power goes as the pass's energy to the 1 − 1/d.
    """
    first, last = amplified(each)
    level = min(0.1 * each.energy, _AMPLIFIED * each.energy ** (1 - 1 / each.receiver.degree))
    return np.where((start < last) & (stop > first), level, 0.0)


def _apart(one: Pass, other: Pass) -> float:
    return abs(one.centre - other.centre) / (one.samples + other.samples)
