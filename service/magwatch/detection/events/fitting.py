"""Fitting passes together with their neighbours and the open breaks.

The model is linear in all but each pass's centre, time scale and angles. Levenberg-Marquardt moves
those, and solves for the rest at every step (variable projection; Kaufman, BIT 15, 1975).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from magwatch.detection.bank.templates import Template
from magwatch.detection.components import TAIL, Break, Pass
from magwatch.detection.noise.model import CHANGES
from magwatch.detection.residual import Residual
from magwatch_adapters.samples import Floats

REACH = 6.0
"""A fit uses the rows within so many time scales of its passes."""
_RIDGE = 0.1
_ROUNDS = 12
_LONGEST_STRIDE = 0.5
"""In time scales for a centre, in e-folds for a time scale, in radians for an angle."""
_SETTLED = 0.05
"""A gain in χ² that no longer matters."""


@dataclass(frozen=True)
class Fit:
    """``new`` in place of ``old``, and ``steps`` in the breaks' sizes, lower χ² by ``gain``."""

    old: list[Pass]
    new: list[Pass]
    steps: dict[Break, Floats]
    gain: float


@dataclass(frozen=True)
class _Point:
    """The linear solution at one choice of the nonlinear unknowns."""

    passes: list[Pass]
    sizes: Floats
    """The coefficients of the breaks, then the sources of each pass."""
    normal: Floats
    """The products of all columns: those of ``sizes``, then the slopes of each pass."""
    pull: Floats
    """The products of the slopes with what is left of the data."""
    cost: float

    @property
    def curvature(self) -> Floats:
        """The products of the slopes, with the linear unknowns free."""
        return _schur(self.normal, len(self.sizes))


class JointFit:
    """Least squares on the whitened rows around ``guesses``, with the ``old`` passes put back.

    If ``weighted``, rows count less where the guesses of a squared mode amplify the noise.
    """

    def __init__(
        self,
        residual: Residual,
        old: list[Pass],
        guesses: list[Pass],
        range_m: float = 1.0,
        weighted: bool = False,
    ) -> None:
        self._residual, self._old, self._range_m = residual, old, range_m
        whitener, spans = residual.whitener, [each.span(REACH) for each in old + guesses]
        self._breaks = [jump for jump in residual.breaks if jump.row < residual.stop]
        start = min((first for first, _ in spans), default=0)
        stop = max((last + whitener.memory // 2 for _, last in spans), default=0)
        start, stop = (min(max(row, residual.oldest), residual.stop) for row in (start, stop))
        if start == stop and self._breaks:
            start = stop = min(jump.row for jump in self._breaks)
        self._start, self._stop = start, stop
        self._weights = np.ones((stop - start) * whitener.channels) if weighted else 1.0
        for each in guesses if weighted else ():
            size = np.abs(each.signal(start, stop)).ravel() / whitener.sigma
            self._weights /= np.sqrt(1 + size ** (2 - 2 / each.receiver.degree))
        white = residual.white[start:stop].T.ravel() * self._weights
        self._cost = float(white @ white)
        # Beyond R time scales, a pass of energy E adds about 25 E / R⁶ to χ² through the filter.
        energy = self._cost + sum(each.energy for each in old)
        self._tail = min(REACH + (2500 * energy) ** (1 / 6), TAIL)
        self._data = white + sum(
            each.coefficients @ each.receiver.mixes[0] @ self._functions(each) for each in old
        )
        self._jumps, self._prior, self._prior_pull = self._break_terms()
        # Passes could otherwise cancel each other with energies far beyond that of the data.
        self._ridge = _RIDGE / (self._data @ self._data + 1)
        self._point = self._solve(guesses)

    def predicted_gain(self) -> float:
        """What one Gauss-Newton step from the guesses would take from χ²."""
        point = self._point
        return self._cost - point.cost + float(_solve(point.curvature, point.pull) @ point.pull)

    def descend(self, shortest: float, longest: float) -> Fit:
        """The nearest minimum with time scales within these bounds."""
        point, damping = self._point, 1e-4
        for _ in range(_ROUNDS if point.passes else 0):
            curvature = point.curvature
            curvature.flat[:: len(curvature) + 1] = (1 + damping) * curvature.diagonal() + 1e-3
            stride = np.asarray(np.linalg.solve(curvature, point.pull), float)
            stride /= max(1.0, np.abs(stride).max() / _LONGEST_STRIDE)
            if not stride @ point.pull > _SETTLED:
                break
            trial = self._solve(self._moved(point.passes, stride, shortest, longest))
            gain = point.cost - trial.cost
            point, damping = (trial, damping / 10) if gain > 0 else (point, 10 * damping + 0.1)
            if -_SETTLED < gain < _SETTLED or damping > 1e3:
                break
        return self._fit(point)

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

    def _solve(self, passes: list[Pass]) -> _Point:
        parts = [
            (each, self._functions(each), each.receiver.design(each.angles, self._range_m))
            for each in passes
        ]
        bases = [d.T @ each.receiver.mixes[0] @ functions for each, functions, d in parts]
        columns, count = np.concatenate([self._jumps, *bases]), len(self._prior)
        normal, pull = columns @ columns.T, columns @ self._data
        ridge = self._ridge * normal.diagonal()[count:]
        normal.flat[count * (len(pull) + 1) :: len(pull) + 1] += ridge
        normal[:count, :count] += self._prior
        pull[:count] += self._prior_pull
        sizes = _solve(normal, pull)
        left, jumps, rest = self._data - sizes @ columns, sizes[:count], sizes[count:]
        cost = left @ left + ridge @ rest**2 + jumps @ (self._prior @ jumps - 2 * self._prior_pull)

        fitted, rows = [], [columns]
        for each, functions, design in parts:
            receiver, sources, rest = each.receiver, rest[: len(design.T)], rest[len(design.T) :]
            coefficients = design @ sources
            fitted.append(Pass(receiver, each.centre, each.samples, coefficients, each.angles))
            rows.append(coefficients @ receiver.mixes[1:] @ functions)
            if len(each.angles):
                nudged = each.angles + 1e-5 * np.eye(len(each.angles))
                turned = np.array([receiver.design(angles, self._range_m) for angles in nudged])
                rows.append((turned - design) @ sources / 1e-5 @ receiver.mixes[0] @ functions)
        columns = np.concatenate(rows)
        products = columns @ columns.T
        products[: len(sizes), : len(sizes)] = normal
        return _Point(fitted, sizes, products, columns[len(sizes) :] @ left, float(cost))

    def _functions(self, each: Pass) -> Floats:
        """What spans a pass and its slopes, whitened: shape (functions, channels × rows)."""
        residual, first = self._residual, min(each.span(self._tail)[0], self._start - CHANGES)
        first = min(max(first, residual.oldest), residual.gap_start(self._start))
        u = (np.arange(first, self._stop) - each.centre) / each.samples
        shapes = each.receiver.functions(u)
        shapes[: u.searchsorted(-TAIL, "right")] = shapes[u.searchsorted(TAIL) :] = 0.0
        response = residual.respond(shapes, self._start, self._stop)
        functions: Floats = response.T.reshape(response.shape[2], -1) * self._weights
        return functions

    def _break_terms(self) -> tuple[Floats, Floats, Floats]:
        """The breaks' columns on the fitted rows, and the normal equations of the other rows."""
        if not self._breaks:
            return np.empty((0, len(self._data))), np.empty((0, 0)), np.empty(0)
        first = min(self._start, *(jump.row for jump in self._breaks))
        responses = self._residual.break_responses(self._breaks, first)
        inside, count = responses[self._start - first : self._stop - first], responses.shape[2]
        jumps = inside.T.reshape(count, -1) * self._weights
        inside[:] = 0.0
        outside = responses.reshape(-1, count)
        sizes = np.concatenate([jump.sizes for jump in self._breaks])
        prior = outside.T @ outside + np.eye(count)
        return jumps, prior, self._residual.white[first:].ravel() @ outside - sizes

    def _fit(self, point: _Point) -> Fit:
        """Adds each pass's Wald statistic, with every unknown of the others free."""
        at, slope, steps, passes = 0, len(point.sizes), {}, []
        for jump in self._breaks:
            steps[jump], at = point.sizes[at : at + len(jump.sizes)], at + len(jump.sizes)
        for each in point.passes:
            own = range(at, at + each.receiver.design(each.angles, self._range_m).shape[1])
            held = range(slope, slope + 2 + len(each.angles))
            free = [n for n in range(len(point.normal)) if n not in own and n not in held]
            normal = point.normal.take([*free, *own], 0).take([*free, *own], 1)
            sources, at, slope = point.sizes[own], own.stop, held.stop
            statistic = float(sources @ _schur(normal, len(free)) @ sources)
            energy = float(sources @ normal[len(free) :, len(free) :] @ sources)
            passes.append(replace(each, statistic=statistic, energy=energy))
        return Fit(self._old, passes, steps, self._cost - point.cost)


def constrained(residual: Residual, fit: Pass, template: Template, *, refit: bool = True) -> Pass:
    """A pass that is not subtracted, with coefficients that a dipole can have."""
    receiver, bounds = template.receiver, (fit.samples / 2, 2 * fit.samples)
    if refit and receiver.degree > 1:
        better = JointFit(residual, [], [fit], weighted=True).descend(*bounds).new[0]
        fit = replace(better, statistic=fit.statistic)
    z = template.factor @ fit.coefficients
    fit = replace(fit, receiver=receiver, angles=template.cone.locate(z))
    if refit and len(fit.angles):
        return JointFit(residual, [], [fit], template.range_m).descend(*bounds).new[0]
    nearest = np.linalg.lstsq(template.factor, template.cone.project(z))[0]
    return replace(fit, coefficients=nearest.astype(float))


def _solve(normal: Floats, pull: Floats) -> Floats:
    """Scaled, and with a trace of a ridge, since missing rows can leave columns dependent."""
    scale = (normal.diagonal() + 1e-200) ** -0.5
    unit = normal * scale * scale[:, None]
    unit.flat[:: len(unit) + 1] += 1e-12
    return np.asarray((np.linalg.solve(unit, (pull.T * scale).T).T * scale).T)


def _schur(normal: Floats, count: int) -> Floats:
    """The products of the other columns, once the first ``count`` are projected out of them."""
    cross, rest = normal[:count, count:], normal[count:, count:]
    return rest - cross.T @ _solve(normal[:count, :count], cross) if count else rest
