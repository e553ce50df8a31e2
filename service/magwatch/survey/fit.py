"""Dipoles fitted to the total field on several lines at once.

With f the direction of the Earth's field, line j reads

    Σₖ f · B(x + sⱼ − pₖ, mₖ) + a polynomial along the line + noise,

where B is a dipole's field and x the stated position. The polynomial takes up the geology, the
heading error and the daily drift, and is projected out. The shift sⱼ is the line's navigation
error, which changes evenly from one end to the other. Its prior is that of `Positioning`, so the
covariance of pₖ includes that error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from magwatch.physics.dipole import MU0_OVER_4PI, dipole_field
from magwatch.survey.atlas import Run
from magwatch.survey.places import Places
from magwatch.survey.positioning import Positioning, correlation
from magwatch_adapters.samples import Floats

_TERMS_PER_RANGE = 0.75
"""Of a line's polynomial, beyond its level and slope."""
_LOOKS_PER_RANGE = 1.5
"""Independent values in a residual that is as smooth as a dipole's field."""
_UNKNOWN_LAG = 30.0
"""The cost of supposing one."""
_MOST_STEPS = 12
_SETTLED = 0.01
"""The share of χ² that a step must promise to remove."""
_LOOSE = np.array([0.7, 0.7, 0.4, 2.0, 2.0, 2.0])
"""The prior that bounds what the data leave open: ranges, ln of the depth, and typical moments."""


@dataclass(frozen=True)
class Sources:
    """Dipoles as rows of north, east, ln of the depth, and the moment; shape (k, 6)."""

    values: Floats
    centres: Floats
    spreads: Floats
    """Of the prior."""

    @classmethod
    def none(cls) -> "Sources":
        return cls(*np.empty((3, 0, 6)))

    @classmethod
    def near(cls, point: Floats, moment: Floats, range_m: float, peak_nt: float) -> "Sources":
        """One, as a pass of this range and peak could have shown."""
        place = [point[0], point[1], np.log(point[2])]
        typical = [range_m, range_m, 1, *[peak_nt * range_m**3 / MU0_OVER_4PI] * 3]
        return cls(*np.array([[[*place, *moment]], [[*place, 0, 0, 0]], [_LOOSE * typical]]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Sequence[int]) -> "Sources":
        rows = list(rows)
        return Sources(self.values[rows], self.centres[rows], self.spreads[rows])

    def __add__(self, other: "Sources") -> "Sources":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sources(*map(np.vstack, pairs))

    def apart(self) -> Floats:
        """The distance over the ground between each two, in depths of the deeper."""
        below_m = np.maximum(self.below_m, self.below_m[:, None])
        return np.asarray(np.abs(self.places - self.places[:, None]) / below_m)

    @property
    def places(self) -> Places:
        return np.asarray(self.values[:, 0] + 1j * self.values[:, 1])

    @property
    def below_m(self) -> Floats:
        return np.asarray(np.exp(np.clip(self.values[:, 2], -10, 15)))

    @property
    def points(self) -> Floats:
        return np.column_stack([self.values[:, :2], self.below_m])

    @property
    def moments(self) -> Floats:
        return self.values[:, 3:]


class Lines:
    """The runs around some passes.

    ``range_m`` is, for each run, the range of the nearest object that it is there for. Depths count
    from ``height_m`` above the ground, if the heights are known. ``pause`` is called between small
    pieces of work.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        range_m: Floats,
        height_m: float,
        earth_field: Floats,
        positioning: Mapping[str, Positioning],
        pause: Callable[[], object],
    ) -> None:
        self.runs, self.pause = runs, pause
        self.direction = earth_field / np.linalg.norm(earth_field)
        self.counts = np.array([len(run) for run in runs])
        self.starts = np.cumsum(self.counts) - self.counts
        self.run_of = np.repeat(np.arange(len(runs)), self.counts)
        self.headings = np.array([run.heading for run in runs])
        self.places = np.concatenate([run.places for run in runs])
        self.down_m = np.nan_to_num(height_m - np.concatenate([run.height_m for run in runs]))
        along = [run.along_m(run.places[0]) for run in runs]
        ranges = np.array([np.ptp(each) for each in along]) / range_m
        terms = np.clip(np.rint(2 + ranges * _TERMS_PER_RANGE), 3, np.maximum(self.counts // 3, 3))
        self._trends = [
            (self.rows(run), _polynomials(along[run], int(count)))
            for run, count in enumerate(terms)
        ]
        self.freedom = self.counts - terms
        self.looks = np.clip(ranges * _LOOKS_PER_RANGE, 1, self.freedom)
        self.data = self.detrended(np.concatenate([r.field_nt - r.field_nt[0] for r in runs]))
        noise = np.nan_to_num([run.noise_nt for run in runs])
        self.noise_nt = np.maximum(noise, 1e-4 * self.rms(self.data).max() + 1e-9)
        self.sensors = sorted({run.sensor for run in runs})
        self.lagged, first, last = _navigation(runs, self.headings, positioning)
        self.errors = (first + last) / 2
        progress = np.concatenate([np.linspace(0, 1, count) for count in self.counts])[:, None]
        self.row_errors = first[self.run_of] + progress * (last - first)[self.run_of]

    def rows(self, run: int) -> slice:
        return slice(self.starts[run], self.starts[run] + self.counts[run])

    def detrended(self, columns: Floats) -> Floats:
        left = columns.copy()
        for rows, basis in self._trends:
            left[rows] -= basis @ (basis.T @ columns[rows])
        return left

    def detrended_kernels(self, points: Floats, errors: Floats) -> Floats:
        """`kernels` less their trends, in one product."""
        kernels = self.kernels(points, errors).transpose(1, 0, 2)
        columns = self.detrended(kernels.reshape(len(kernels), -1))
        return columns.reshape(kernels.shape).transpose(1, 0, 2)

    def rms(self, column: Floats) -> Floats:
        """Of each run."""
        return np.asarray(np.sqrt(np.add.reduceat(column**2, self.starts) / self.freedom))

    def shifts(self, errors: Floats) -> Places:
        """Of each run, for navigation errors given as independent standard normal values."""
        return np.asarray(self.lagged + self.errors @ errors)

    def offsets(self, points: Floats, errors: Floats) -> Floats:
        """From each point to each row, shape (k, n, 3)."""
        places = self.places + self.lagged[self.run_of] + self.row_errors @ errors
        rows = np.array([places.real, places.imag, self.down_m])
        return np.asarray(np.moveaxis(rows[:, None] - points.T[..., None], 0, -1))

    def kernels(self, points: Floats, errors: Floats) -> Floats:
        """The anomaly of a unit moment along each axis, shape (k, n, 3), since f·B(m) = m·B(f)."""
        return dipole_field(self.offsets(points, errors) + 1e-9, self.direction)

    def subtract(self, points: Floats, moments: Floats) -> None:
        """Takes out dipoles that are known."""
        kernels = self.kernels(points, np.zeros(self.errors.shape[1]))
        self.data = self.data - self.detrended(np.einsum("kni,ki->n", kernels, moments))


@dataclass(frozen=True)
class Fit:
    """Sources, and the navigation errors that go with them."""

    lines: Lines
    sources: Sources
    errors: Floats
    expected: Floats
    """The errors' prior mean: zero, unless this fit supposes a lag that is not yet known."""

    @classmethod
    def empty(cls, lines: Lines) -> "Fit":
        return cls(lines, Sources.none(), *np.zeros((2, lines.errors.shape[1])))

    @cached_property
    def parts(self) -> Floats:
        """The anomaly of each source, shape (k, n)."""
        kernels = self.lines.kernels(self.sources.points, self.errors)
        return np.asarray(np.vecdot(kernels, self.sources.moments[:, None]))

    @cached_property
    def residual(self) -> Floats:
        return self.lines.data - self.lines.detrended(self.parts.sum(axis=0))

    @cached_property
    def cost(self) -> float:
        """−2 ln of the posterior, with each line's level of misfit unknown."""
        surprise = _UNKNOWN_LAG * self.expected.any()
        return float(self._misfit_cost(self.residual) + self._prior @ self._prior + surprise)

    @cached_property
    def spread_nt(self) -> Floats:
        """Each line's misfit, as the white noise that would blur an estimate as much."""
        lines, residual = self.lines, self.residual
        power = lines.rms(residual) ** 2 + 1e-30
        lagged = np.add.reduceat(residual * np.roll(residual, 1), lines.starts) / lines.freedom
        likeness = np.clip(lagged / power, 0, 0.99)
        overlap = np.minimum((1 + likeness) / (1 - likeness), 2 * lines.freedom / lines.looks)
        return np.asarray(np.maximum(np.sqrt(power * overlap), lines.noise_nt))

    @cached_property
    def covariance(self) -> Floats:
        """Of the sources' values, row by row, and then of the errors."""
        jacobian = self._jacobian(self.spread_nt)
        scale = 1 / np.linalg.norm(jacobian, axis=0)
        jacobian *= scale
        normal = jacobian.T @ jacobian + 1e-12 * np.eye(len(scale))
        return np.asarray(np.linalg.inv(normal) * scale * scale[:, None])

    def refined(self, spread_nt: Floats | None = None) -> "Fit":
        """By Levenberg-Marquardt, with these misfits of the lines or else the present ones.

        The normal equations are solved here, since MINPACK's QR costs more than all the rest.
        """
        spread = self.spread_nt if spread_nt is None else spread_nt
        fit, misfit, damping = self, self._misfit(spread), 1e-4
        for _ in range(_MOST_STEPS):
            self.lines.pause()
            jacobian = fit._jacobian(spread)
            normal, slope, before = jacobian.T @ jacobian, jacobian.T @ misfit, misfit @ misfit
            while True:
                step = np.asarray(
                    np.linalg.solve(normal + np.diag(damping * normal.diagonal()), -slope)
                )
                if not -step @ slope > _SETTLED * before:
                    return fit
                trial = fit._moved(step)
                misfit = trial._misfit(spread)
                if misfit @ misfit < before:
                    break
                damping = max(10 * damping, 1e-3)
            fit, damping = trial, damping / 10
        return fit

    def keeping(self, sources: Sequence[int]) -> "Fit":
        return replace(self, sources=self.sources[sources])

    def with_one_of(
        self, points: Floats, range_m: float, peak_nt: float, spread_nt: Floats
    ) -> "Fit":
        """With one more source, at the best of these points, and all moments solved afresh."""
        lines, weights = self.lines, 1 / spread_nt[self.lines.run_of]
        every = np.vstack([self.sources.points, points])
        kernels = lines.detrended_kernels(every, self.errors) * weights[:, None]
        held, new = kernels[: len(self.sources)], kernels[len(self.sources) :]
        held = held.transpose(1, 0, 2).reshape(len(weights), -1)
        design = np.concatenate([np.broadcast_to(held, (len(new), *held.shape)), new], axis=2)
        normal, projected = design.mT @ design, design.mT @ (lines.data * weights)
        added = Sources.near(points[0], np.zeros(3), range_m, peak_nt)
        ridge = np.diag((self.sources + added).spreads[:, 3:].ravel() ** -2)
        moments = np.linalg.solve(normal + ridge, projected[..., None])[..., 0]
        best = np.vecdot(moments, projected).argmax()
        sources = self.sources + Sources.near(points[best], np.zeros(3), range_m, peak_nt)
        values = np.hstack([sources.values[:, :3], moments[best].reshape(-1, 3)])
        return replace(self, sources=replace(sources, values=values))

    def with_best_of(
        self, points: Floats, range_m: float, peak_nt: float, spread_nt: Floats
    ) -> tuple["Fit", float]:
        """With one more source where it would help most, and the fall in `cost` that it promises.

        This is a score test. The present sources and errors have taken up part of a missing
        source's field, so they may give way to each candidate, to first order.
        """
        lines, count = self.lines, len(self.residual)
        weights = 1 / spread_nt[lines.run_of]
        basis, triangle = np.linalg.qr(self._jacobian(spread_nt))
        misfit = self._misfit(spread_nt)
        settled = misfit - basis @ (basis.T @ misfit)
        kernels = lines.detrended_kernels(points, self.errors) * weights[:, None]
        taken_up = basis[:count].T @ kernels
        ridge = np.diag(Sources.near(points[0], np.zeros(3), range_m, peak_nt).spreads[0, 3:] ** -2)
        normal = kernels.mT @ kernels - taken_up.mT @ taken_up + ridge
        slopes = -settled[:count] @ kernels
        moments = np.linalg.solve(normal, slopes[..., None])[..., 0]
        best = np.vecdot(moments, slopes).argmax()
        step = -np.linalg.solve(triangle, basis.T @ misfit + taken_up[best] @ moments[best])
        left = settled - basis @ taken_up[best] @ moments[best]
        residual = (left[:count] + kernels[best] @ moments[best]) / weights
        moved, added = (
            self._moved(step),
            Sources.near(points[best], moments[best], range_m, peak_nt),
        )
        promise = self._misfit_cost(self.residual) - self._misfit_cost(residual)
        promise += self._prior @ self._prior - left[count:] @ left[count:]
        return replace(moved, sources=moved.sources + added), float(promise)

    def _misfit_cost(self, residual: Floats) -> float:
        lines = self.lines
        return float(lines.looks @ np.log(lines.rms(residual) ** 2 + lines.noise_nt**2))

    def _moved(self, step: Floats) -> "Fit":
        size = self.sources.values.size
        values = self.sources.values + step[:size].reshape(-1, 6)
        return Fit(
            self.lines,
            replace(self.sources, values=values),
            self.errors + step[size:],
            self.expected,
        )

    @property
    def _prior(self) -> Floats:
        sources = self.sources
        return np.append(
            (sources.values - sources.centres) / sources.spreads, self.errors - self.expected
        )

    def _misfit(self, spread_nt: Floats) -> Floats:
        return np.concatenate([-self.residual / spread_nt[self.lines.run_of], self._prior])

    def _jacobian(self, spread_nt: Floats) -> Floats:
        lines, sources = self.lines, self.sources
        offsets = lines.offsets(sources.points, self.errors) + 1e-9
        kernels, slopes = _derivatives(offsets, sources.moments[:, None], lines.direction)
        by_place = -slopes
        by_place[..., 2] *= sources.below_m[:, None]
        by_source = np.concatenate([by_place, kernels], axis=2).transpose(1, 0, 2)
        north, east, _ = slopes.sum(axis=0).T
        by_error = ((north - 1j * east)[:, None] * lines.row_errors).real
        data = lines.detrended(np.hstack([by_source.reshape(len(north), -1), by_error]))
        prior = np.diag(np.append(1 / sources.spreads, np.ones(len(self.errors))))
        return np.vstack([data / spread_nt[lines.run_of, None], prior])


def _derivatives(offsets: Floats, moments: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Of 100 (3 (f·r)(m·r) / r⁵ − f·m / r³), by m and by r."""
    inverse2 = 1 / np.vecdot(offsets, offsets)[..., None]
    scale = MU0_OVER_4PI * inverse2 * np.sqrt(inverse2)
    f_r, m_r = (offsets @ direction)[..., None], np.vecdot(offsets, moments)[..., None]
    radial = (moments @ direction)[..., None] - 5 * f_r * m_r * inverse2
    return (
        scale * (3 * f_r * inverse2 * offsets - direction),
        3 * scale * inverse2 * (m_r * direction + f_r * moments + radial * offsets),
    )


def _polynomials(along_m: Floats, terms: int) -> Floats:
    """An orthonormal basis, shape (n, terms)."""
    unit = 2 * (along_m - along_m.min()) / max(np.ptp(along_m), 1e-9) - 1
    return np.linalg.qr(legvander(unit, terms - 1))[0]


def _navigation(
    runs: Sequence[Run], headings: Places, positioning: Mapping[str, Positioning]
) -> tuple[Places, Places, Places]:
    """Each run's mean shift, and that of each end for one standard deviation of each error.

    The errors are the lag of each sensor, then the drift to the north and to the east. Sensors
    that pass at the same time share their drift, as they do on one platform.
    """
    lag_m, lag_spread_m, drift_m = np.array([positioning[run.sensor] for run in runs]).T
    sensors = np.array([run.sensor for run in runs])
    lags = -(headings * lag_spread_m)[:, None] * (sensors[:, None] == np.unique(sensors))
    times = np.array([run.time[end] for end in (0, -1) for run in runs])
    shared = np.linalg.cholesky(correlation(times - times[:, None]) + 0.01 * np.eye(len(times)))
    drift = np.tile(drift_m, 2)[:, None] * shared
    first, last = np.split(np.hstack([np.tile(lags, (2, 1)), drift, 1j * drift]), 2)
    return -lag_m * headings, first, last
