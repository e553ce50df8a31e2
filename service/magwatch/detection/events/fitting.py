"""Fitting passes together with their neighbours and the open breaks.

The model is linear in all but each pass's centre, time scale and angles. Levenberg-Marquardt moves
those, and solves for the rest at every step (variable projection; Kaufman, BIT 15, 1975).
"""

from dataclasses import dataclass, replace

import numpy as np

from magwatch.detection.bank.templates import Template
from magwatch.detection.components import TAIL, Break, Pass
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
    """The coefficients of the breaks, then of each pass."""
    normal: Floats
    """The products of all columns: those of ``sizes``, then the slopes of each pass."""
    pull: Floats
    cost: float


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
        spans = np.array([each.span(REACH) for each in old + guesses] or [(0, 0)])
        self._start, self._stop = (
            spans[:, 0].min(),
            spans[:, 1].max() + bool(old + guesses) * residual.whitener.memory // 2,
        )
        self._start, self._stop = np.clip(
            [self._start, self._stop], residual.oldest, residual.stop
        ).tolist()
        self._weights = np.ones((self._stop - self._start) * residual.whitener.channels)
        for each in guesses if weighted else ():
            size = np.abs(each.signal(self._start, self._stop)).ravel() / residual.whitener.sigma
            self._weights /= np.sqrt(1 + size ** (2 - 2 / each.receiver.degree))
        white = residual.white[self._start : self._stop].ravel() * self._weights
        self._data = white + sum(self._columns(each)[0] @ each.coefficients for each in old)
        self._breaks = [jump for jump in residual.breaks if jump.row < residual.stop]
        self._jumps, self._prior, self._prior_pull = self._break_terms()
        self._cost = float(white @ white)
        # Passes could otherwise cancel each other with energies far beyond that of the data.
        self._ridge = _RIDGE / (self._data @ self._data + 1)
        self._point = self._solve(guesses)

    def predicted_gain(self) -> float:
        """What one Gauss-Newton step from the guesses would take from χ²."""
        point = self._point
        return self._cost - point.cost + float(_solve(point.normal, point.pull) @ point.pull)

    def descend(self, shortest: float, longest: float) -> Fit:
        """The nearest minimum with time scales within these bounds."""
        point, damping = self._point, 1e-4
        linear = len(point.sizes)
        for _ in range(_ROUNDS if point.passes else 0):
            normal = point.normal.copy()
            free = np.arange(linear, len(normal))
            # Damping in proportion to what the linear unknowns leave of each slope.
            left = _schur(normal, free)
            normal[free, free] += damping * np.diagonal(left) + 1e-3
            stride = _solve(normal, point.pull)[linear:]
            stride /= max(1.0, np.abs(stride).max() / _LONGEST_STRIDE)
            if not stride @ point.pull[linear:] > _SETTLED:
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
            (shift, stretch, *turn), stride = np.split(stride, [2 + len(each.angles)])
            samples = min(max(each.samples * np.exp(stretch), shortest), longest)
            centre = each.centre + shift * each.samples
            centre = min(max(centre, self._start - 2 * samples), self._stop + 2 * samples)
            moved.append(replace(each, centre=centre, samples=samples, angles=each.angles + turn))
        return moved

    def _solve(self, passes: list[Pass]) -> _Point:
        parts = [self._columns(each) for each in passes]
        designs = [each.receiver.design(each.angles, self._range_m) for each in passes]
        columns = np.hstack([self._jumps, *(p[0] @ d for p, d in zip(parts, designs, strict=True))])
        count = len(self._prior)
        normal, pull = columns.T @ columns, self._data @ columns
        ridge = self._ridge * np.diagonal(normal)[count:]
        normal[:count, :count] += self._prior
        normal[count:, count:] += np.diag(ridge)
        pull[:count] += self._prior_pull
        sizes = _solve(normal, pull)
        left = self._data - columns @ sizes
        cost = left @ left + sizes[:count] @ (self._prior @ sizes[:count] - 2 * self._prior_pull)

        fitted, slopes, rest = [], [], sizes[count:]
        cost += ridge @ rest**2
        for each, (basis, shifted, stretched), design in zip(passes, parts, designs, strict=True):
            sources, rest = np.split(rest, [design.shape[1]])
            coefficients = design @ sources
            fitted.append(replace(each, coefficients=coefficients))
            slopes += [shifted @ coefficients, stretched @ coefficients]
            for nudge in 1e-5 * np.eye(len(each.angles)):
                turned = each.receiver.design(each.angles + nudge, self._range_m)
                slopes.append(basis @ ((turned - design) @ sources) / 1e-5)
        jacobian = np.reshape(slopes, (len(slopes), len(left)))
        cross = jacobian @ columns
        normal = np.block([[normal, cross.T], [cross, jacobian @ jacobian.T]])
        return _Point(fitted, sizes, normal, np.append(0 * sizes, jacobian @ left), float(cost))

    def _columns(self, each: Pass) -> Floats:
        """The whitened basis and its slopes in centre and log τ: (3, values, dimension)."""
        residual, receiver = self._residual, each.receiver
        first = min(max(each.span(TAIL)[0], residual.oldest), residual.gap_start(self._start))
        u = (np.arange(first, self._stop) - each.centre) / each.samples
        shapes, mixes = receiver.basis_and_slopes(u)
        response = residual.respond(shapes * (np.abs(u) < TAIL)[:, None], self._start, self._stop)
        columns: Floats = response.reshape(-1, shapes.shape[1]) @ mixes
        return columns.reshape(3, -1, receiver.channels * receiver.terms) * self._weights[:, None]

    def _break_terms(self) -> tuple[Floats, Floats, Floats]:
        """The breaks' columns on the fitted rows, and the normal equations of the other rows."""
        residual, channels = self._residual, self._residual.whitener.channels
        if not self._breaks:
            return (
                np.empty(((self._stop - self._start) * channels, 0)),
                np.empty((0, 0)),
                np.empty(0),
            )
        first = min(self._start, *(jump.row for jump in self._breaks))
        if self._start == self._stop:
            self._start = self._stop = first = min(jump.row for jump in self._breaks)
        columns = residual.break_responses(self._breaks, first)
        columns = columns.reshape(-1, columns.shape[2])
        inside = slice((self._start - first) * channels, (self._stop - first) * channels)
        jumps = columns[inside] * self._weights[:, None]
        columns[inside] = 0.0
        sizes = np.concatenate([jump.sizes for jump in self._breaks])
        prior = columns.T @ columns + np.eye(len(sizes))
        return jumps, prior, residual.white[first:].ravel() @ columns - sizes

    def _fit(self, point: _Point) -> Fit:
        """Adds each pass's Wald statistic, with every other unknown free."""
        ends = np.cumsum([len(jump.sizes) for jump in self._breaks], dtype=int)
        steps = dict(zip(self._breaks, np.split(point.sizes, ends), strict=False))
        at, slope, passes = len(self._prior), len(point.sizes), []
        for each in point.passes:
            count = each.receiver.design(each.angles, self._range_m).shape[1]
            kept = np.delete(
                np.arange(len(point.normal)), np.s_[slope : slope + 2 + len(each.angles)]
            )
            sources = point.sizes[at : at + count]
            left = _schur(point.normal[np.ix_(kept, kept)], np.arange(at, at + count))
            energy = sources @ point.normal[at : at + count, at : at + count] @ sources
            passes.append(
                replace(each, statistic=float(sources @ left @ sources), energy=float(energy))
            )
            at, slope = at + count, slope + 2 + len(each.angles)
        return Fit(self._old, passes, steps, self._cost - point.cost)


def constrained(residual: Residual, fit: Pass, template: Template, *, refit: bool = True) -> Pass:
    """A pass that is not subtracted, with coefficients that a dipole can have."""
    receiver, bounds = template.receiver, (fit.samples / 2, 2 * fit.samples)
    if refit and receiver.degree > 1:
        better = JointFit(residual, [], [fit], weighted=True).descend(*bounds).new[0]
        fit = replace(better, statistic=fit.statistic)
    z = template.factor @ fit.coefficients
    fit = replace(
        fit, receiver=receiver, angles=receiver.locate(template.factor, z, template.range_m)
    )
    if refit and len(fit.angles):
        return JointFit(residual, [], [fit], template.range_m).descend(*bounds).new[0]
    nearest = np.linalg.lstsq(template.factor, template.cone.project(z))[0]
    return replace(fit, coefficients=nearest.astype(float))


def _solve(normal: Floats, pull: Floats) -> Floats:
    """Scaled, and with a trace of a ridge, since missing rows can leave columns dependent."""
    scale = 1 / np.sqrt(np.diagonal(normal) + 1e-200)
    unit = normal * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
    return np.asarray((np.linalg.solve(unit, (pull.T * scale).T).T * scale).T)


def _schur(normal: Floats, own: np.ndarray) -> Floats:
    """The products of some columns, once all the others are projected out of them."""
    others = np.delete(np.arange(len(normal)), own)
    cross = normal[np.ix_(others, own)]
    left: Floats = normal[np.ix_(own, own)] - cross.T @ _solve(
        normal[np.ix_(others, others)], cross
    )
    return left
