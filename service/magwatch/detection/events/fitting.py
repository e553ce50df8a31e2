"""Fitting passes together with their neighbours and the open breaks.

The model is linear in all but each pass's centre, time scale and angles. Levenberg-Marquardt moves
those, and solves for the rest at every step (variable projection; Kaufman, BIT 15, 1975).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from magwatch.detection.bank.templates import Template
from magwatch.detection.components import TAIL, Break, Pass
from magwatch.detection.events.starts import alike
from magwatch.detection.glrt.receivers.base import identity
from magwatch.detection.noise.model import CHANGES
from magwatch.detection.residual import Residual
from magwatch_adapters.samples import Floats

REACH = 6.0
"""A fit uses the rows within so many time scales of its passes."""
_RIDGE, _RIDGE_PER_EXCESS = 0.1, 0.3
_NOISE = 1.2
"""The χ² for each value that is no misfit."""
_ROUNDS = 30
_LONGEST_STRIDE = 0.5
"""In time scales for a centre, in e-folds for a time scale, in radians for an angle."""
_SETTLED = 0.05
"""A gain in χ² that no longer matters to the estimates."""
_ROUGHLY, _ROUGHLY_JOINT = 2.0, 0.5
"""The same for a fit that will be made again: of one pass, and of several, which creep."""
_CREEP = 0.03
"""Such a fit also ends with a step that gains less than this share of its excess χ²."""
_NEGLIGIBLE = 0.005
"""In units of the noise. A pass is subtracted until its tails, which fall as u⁻³, are so small."""
_SAME = 1e-2
"""An unlikeness within which two passes lie at one optimum."""


@dataclass(frozen=True)
class Fit:
    """``new`` in place of ``old``, and ``steps`` in the breaks' sizes, lower χ² by ``gain``."""

    old: list[Pass]
    new: list[Pass]
    steps: dict[Break, Floats]
    gain: float


@dataclass(frozen=True)
class _Cost:
    """J = χ² + (r + k x) s, with x the ``excess`` of χ² over the noise's, and s the ``size``: the
    energy of the coefficients over the data's.

    Without k, passes buy a slightly better fit by cancelling each other. Their tails do not cancel,
    and call for ever larger passes.
    """

    misfit: float
    excess: float
    size: float
    slope: float
    """k, which is 0 for a single pass."""

    @property
    def total(self) -> float:
        return self.misfit + (_RIDGE + self.slope * self.excess) * self.size

    @property
    def ridge(self) -> float:
        """(∂J/∂s) / (∂J/∂χ²): with this weight on s, least squares descends J."""
        return (_RIDGE + self.slope * self.excess) / (1 + self.slope * self.size)


@dataclass(frozen=True)
class _Point:
    """The linear solution at one choice of the nonlinear unknowns."""

    passes: list[Pass]
    sizes: Floats
    """The coefficients of the breaks, then the sources of each pass."""
    cost: _Cost
    gram: Floats
    """The products of the functions: the data, the breaks' and those that span each pass."""
    columns: Floats
    """The columns of ``sizes``, as multiples of the functions."""
    slopes: Floats
    """Those of each pass's centre, time scale and angles."""
    left: Floats
    """The products of what the columns leave of the functions."""

    def stride(self, damping: float) -> tuple[Floats, Floats]:
        """Marquardt's step in the nonlinear unknowns, and the pull of the data on them."""
        pulls = self.slopes.dot(self.left)
        pull, curvature = pulls[:, 0], pulls.dot(self.slopes.T)
        curvature.flat[:: len(pull) + 1] = (1 + damping) * curvature.diagonal() + 1e-3
        return np.asarray(np.linalg.solve(curvature, pull), float), pull


class JointFit:
    """Least squares on the whitened rows around ``guesses``, with the ``old`` passes put back.

    If ``weighted``, rows count less where the guesses of a squared mode amplify the noise.
    ``also`` is a break to fit beside the open ones.
    """

    def __init__(
        self,
        residual: Residual,
        old: list[Pass],
        guesses: list[Pass],
        range_m: float = 1.0,
        weighted: bool = False,
        also: Break | None = None,
    ) -> None:
        self._residual, self._old, self._range_m = residual, old, range_m
        whitener, spans = residual.whitener, [each.span(REACH) for each in old + guesses]
        self._breaks = [b for b in (*residual.breaks, also) if b and b.row < residual.stop]
        start = min((first for first, _ in spans), default=0)
        stop = max((last + whitener.memory // 2 for _, last in spans), default=0)
        start, stop = (min(max(row, residual.oldest), residual.stop) for row in (start, stop))
        if start == stop and self._breaks:
            start = stop = min(jump.row for jump in self._breaks)
        # Beyond R time scales, a pass of energy E adds about 25 E / R⁶ to χ² through the filter.
        white = residual.white[start:stop]
        energy = float(np.vdot(white, white)) + sum(each.energy for each in old)
        self._tail = min(max((25 * energy / _SETTLED) ** (1 / 6), 1.5 * REACH), TAIL)
        # A gap cuts that tail, and the rows after it show the cut.
        first = min((each.span(self._tail)[0] for each in old + guesses), default=start)
        first = max(first, residual.oldest)
        start = min([start, *(jump.row for jump in self._breaks if jump.lost and jump.row > first)])
        self._start, self._stop = start, stop
        self._weights = np.ones((stop - start) * whitener.channels) if weighted else None
        for each in guesses if weighted else ():
            size = np.abs(each.signal(start, stop)).ravel() / whitener.sigma
            self._weights /= np.sqrt(1 + size ** (2 - 2 / each.receiver.degree))
        data = self._flat(residual.white[start:stop][..., None])[0]
        self._misfit = float(data @ data)
        self._known: dict[tuple[float, float], Floats] = {}
        """The functions of the old passes, where most guesses start."""
        for each in old:
            functions = self._known[each.centre, each.samples] = self._functions(each)
            data = data + each.coefficients @ each.receiver.mixes[0] @ functions
        self._fixed, self._prior = self._with_breaks(data)
        self._energy = float(data @ data + 1)
        self._point = self._solve(guesses)

    def predicted_gain(self) -> float:
        """What one Gauss-Newton step from the guesses would take from χ²."""
        return self._misfit - self._point.cost.misfit + float(np.dot(*self._point.stride(1e-9)))

    def descend(self, shortest: float, longest: float, *, roughly: bool = False) -> Fit:
        """The nearest minimum with time scales within these bounds."""
        rough = _ROUGHLY if len(self._point.passes) == 1 else _ROUGHLY_JOINT
        settled = rough if roughly else _SETTLED
        return self._fit(self._minimum(self._point, shortest, longest, settled)[0])

    def best_of(self, others: list[Pass], shortest: float, longest: float) -> Fit:
        """For one pass, the lowest of the minima nearest to the guess and to ``others``."""
        best = self._minimum(self._point, shortest, longest, _SETTLED)[0]
        for each in others:
            start, (known,) = self._solve([each]), best.passes
            point = self._minimum(start, shortest, longest, _SETTLED, known)[0]
            best = min(best, point, key=lambda point: point.cost.total)
        return self._fit(best)

    def elsewhere(
        self, known: Pass, shortest: float, longest: float, *, roughly: bool = False
    ) -> Fit | None:
        """The same for one pass, or None as soon as it heads for a minimum that is ``known``."""
        settled = _ROUGHLY if roughly else _SETTLED
        point, returned = self._minimum(self._point, shortest, longest, settled, known)
        return None if returned else self._fit(point)

    def _minimum(
        self,
        point: _Point,
        shortest: float,
        longest: float,
        settled: float,
        known: Pass | None = None,
    ) -> tuple[_Point, bool]:
        damping = 1e-4
        for _ in range(_ROUNDS if point.passes else 0):
            stride, pull = point.stride(damping)
            stride /= max(1.0, max(map(abs, stride.tolist())) / _LONGEST_STRIDE)
            if not stride.dot(pull) > settled:
                break
            moved = self._moved(point.passes, stride, shortest, longest)
            if known and moved[0].unlikeness(known) < _SAME:
                return point, True
            trial = self._solve(moved, point.cost.ridge)
            gain = point.cost.total - trial.cost.total
            point, damping = (trial, damping / 3) if gain > 0 else (point, 10 * damping + 0.1)
            creep = _CREEP * point.cost.excess * (settled > _SETTLED)
            if -_SETTLED < gain < _SETTLED + creep or damping > 1e3:
                break
        return point, False

    def _moved(
        self, passes: list[Pass], stride: Floats, shortest: float, longest: float
    ) -> list[Pass]:
        moved = []
        for each in passes:
            (shift, stretch), count = stride[:2].tolist(), 2 + len(each.angles)
            samples = min(max(each.samples * math.exp(stretch), shortest), longest)
            centre = each.centre + shift * each.samples
            centre = min(max(centre, self._start - 2 * samples), self._stop + 2 * samples)
            moved.append(Pass(each.receiver, centre, samples, angles=each.angles + stride[2:count]))
            stride = stride[count:]
        return moved

    def _solve(self, passes: list[Pass], ridge: float = _RIDGE) -> _Point:
        functions = np.concatenate([self._fixed, *map(self._functions, passes)])
        gram, fixed = functions.dot(functions.T), len(self._fixed)
        gram[:fixed, :fixed] += self._prior
        designs = [each.receiver.design(each.angles, self._range_m) for each in passes]
        bases = [d.T.dot(each.receiver.mixes[0]) for each, d in zip(passes, designs, strict=True)]
        columns = _diagonal([identity(fixed)[1:], *bases])
        overlaps = columns.dot(gram)
        normal = overlaps.dot(columns.T)
        energies = normal.diagonal()[fixed - 1 :] / self._energy
        normal.flat[(fixed - 1) * (len(normal) + 1) :: len(normal) + 1] += ridge * energies
        solved = _solve(normal, overlaps)
        sizes, rest = solved[:, 0], solved[fixed - 1 :, 0]
        mix = sizes.dot(columns)
        mix[0] = -1.0
        error, mix = mix.dot(functions), mix[:fixed]
        inside, outside = float(error.dot(error)), float(mix.dot(self._prior).dot(mix))
        excess = max(inside - _NOISE * len(error), 0.0)
        slope = _RIDGE_PER_EXCESS if excess and len(passes) > 1 else 0.0
        cost = _Cost(inside + outside, excess, float(energies.dot(rest * rest)), slope)

        fitted, slopes = [], [self._prior[:0]]
        for each, design in zip(passes, designs, strict=True):
            receiver, sources, rest = each.receiver, rest[: len(design.T)], rest[len(design.T) :]
            coefficients = design.dot(sources)
            fitted.append(Pass(receiver, each.centre, each.samples, coefficients, each.angles))
            slopes.append(coefficients.dot(receiver.mixes[1:]))
            if len(each.angles):
                nudged = each.angles + 1e-5 * identity(len(each.angles))
                turned = np.array([receiver.design(angles, self._range_m) for angles in nudged])
                turns = (turned - design) @ sources / 1e-5 @ receiver.mixes[0]
                slopes[-1] = np.concatenate([slopes[-1], turns])
        left = gram - overlaps.T.dot(solved)
        return _Point(fitted, sizes, cost, gram, columns, _diagonal(slopes), left)

    def _functions(self, each: Pass) -> Floats:
        """What spans a pass and its slopes, whitened: shape (functions, channels × rows)."""
        if (known := self._known.get((each.centre, each.samples))) is not None:
            return known
        first = min(int(each.centre - self._tail * each.samples), self._start - CHANGES)
        first = min(max(first, self._residual.oldest), self._residual.gap_start(self._start))
        u = (np.arange(first, self._stop) - each.centre) / each.samples
        shapes = each.receiver.functions(u)
        if len(u) and max(-u[0], u[-1]) >= TAIL:
            shapes[np.abs(u) >= TAIL] = 0.0
        return self._flat(self._residual.respond(shapes, self._start, self._stop))

    def _flat(self, responses: Floats) -> Floats:
        """From (rows, channels, functions) to weighted (functions, channels × rows)."""
        flat = responses.T.reshape(responses.shape[2], -1)
        return flat if self._weights is None else flat * self._weights

    def _with_breaks(self, data: Floats) -> tuple[Floats, Floats]:
        """The data and the breaks on the fitted rows; and their products on the other rows, with
        the prior of the breaks."""
        if not self._breaks:
            return data[None], np.zeros((1, 1))
        first = min(self._start, *(jump.row for jump in self._breaks))
        responses = self._residual.break_responses(self._breaks, first)
        inside, count = responses[self._start - first : self._stop - first], responses.shape[2]
        fixed = np.concatenate([data[None], self._flat(inside)])
        inside[:] = 0.0
        outside, prior = responses.reshape(-1, count), np.zeros((1 + count, 1 + count))
        sizes = np.concatenate([jump.sizes for jump in self._breaks])
        prior[0, 1:] = prior[1:, 0] = self._residual.white[first:].ravel() @ outside - sizes
        prior[1:, 1:] = outside.T @ outside + identity(count)
        return fixed, prior

    def _fit(self, point: _Point) -> Fit:
        """Adds each pass's Wald statistic, with every unknown of the others free."""
        at, slope, steps, passes = 0, 0, {}, []
        for jump in self._breaks:
            steps[jump], at = point.sizes[at : at + len(jump.sizes)], at + len(jump.sizes)
        columns, slopes, gram = point.columns, point.slopes, point.gram
        for each in point.passes:
            own = slice(at, at + each.receiver.design(each.angles, self._range_m).shape[1])
            held = slice(slope, slope + 2 + len(each.angles))
            free = [columns[:at], columns[own.stop :], slopes[:slope], slopes[held.stop :]]
            signal, at, slope = point.sizes[own] @ columns[own], own.stop, held.stop
            statistic = energy = float(signal @ gram @ signal)
            if len(others := np.concatenate(free)):
                overlaps = others @ gram @ signal
                shares = _solve(others @ gram @ others.T, overlaps[:, None])[:, 0]
                statistic -= float(overlaps @ shares)
            size = np.abs(each.coefficients).max() / self._residual.whitener.sigma.min()
            tail = min(max(float(size / _NEGLIGIBLE) ** (1 / 3), 1.5 * REACH), TAIL)
            passes.append(replace(each, statistic=statistic, energy=energy, tail=tail))
        return Fit(self._old, passes, steps, self._misfit - point.cost.misfit)


def constrained(residual: Residual, fit: Pass, template: Template, *, refit: bool = True) -> Pass:
    """A pass that is not subtracted, with coefficients that a dipole can have."""
    receiver, bounds = template.receiver, (fit.samples / 2, 2 * fit.samples)
    if refit and receiver.degree > 1:
        better = JointFit(residual, [], [fit], weighted=True).best_of(alike(fit), *bounds).new[0]
        fit = replace(better, statistic=fit.statistic)
    z = template.factor @ fit.coefficients
    fit = replace(fit, receiver=receiver, angles=template.cone.locate(z))
    if refit and len(fit.angles):
        return JointFit(residual, [], [fit], template.range_m).descend(*bounds).new[0]
    nearest = np.linalg.lstsq(template.factor, template.cone.project(z))[0]
    return replace(fit, coefficients=nearest.astype(float))


def _solve(normal: Floats, pulls: Floats) -> Floats:
    """Scaled, and with a trace of a ridge, since missing rows can leave columns dependent."""
    scale = 1 / np.sqrt(np.abs(normal.diagonal()[:, None]) + 1e-200)
    unit = normal * (scale * scale.T) + 1e-12 * identity(len(normal))
    return np.asarray(np.linalg.solve(unit, pulls * scale) * scale)


def _diagonal(blocks: list[Floats]) -> Floats:
    """The matrix with these blocks along its diagonal."""
    matrix = np.zeros((sum(map(len, blocks)), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        rows, columns = block.shape
        matrix[row : row + rows, column : column + columns] = block
        row, column = row + rows, column + columns
    return matrix
