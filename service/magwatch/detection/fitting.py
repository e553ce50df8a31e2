"""Fitting one dipole off the grid, and judging how well it fits."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from magwatch.detection.glrt.receivers import Receiver
from magwatch.detection.least_squares import least_squares
from magwatch.detection.stream import Stream
from magwatch_adapters.samples import Floats

REACH = 5.0
"""A fit uses the rows within so many time scales of the closest approach."""
CORE = 3.0
"""Its quality is judged within so many."""
_NEARLY = 0.02
_OTHER_STARTS = ((-0.25, -0.35), (0.25, -0.35), (0.0, 0.35))
"""A strong pass that nearly fits may be in a false optimum, a little off in time and scale."""


@dataclass(frozen=True)
class Fit:
    """A pass, in units of rows. Energies are in units of the noise's variance."""

    receiver: Receiver
    centre: float
    samples: float
    """The time scale."""
    angles: Floats
    coefficients: Floats
    statistic: float
    leftover: float
    """The energy near the pass that is neither the dipole nor noise."""
    roughness: float
    """The variance of the sample-to-sample noise under the pass. The model expects 1."""

    @property
    def quality(self) -> float:
        """The share of the anomaly that the dipole explains."""
        return self.statistic / max(self.statistic + self.leftover, 1e-300)

    def signal(self, rows: Floats) -> Floats:
        return self.receiver.signal((rows - self.centre) / self.samples, self.coefficients)


def span_around(centre: float, samples: float, stop: int, reach: float = REACH) -> tuple[int, int]:
    """The rows within ``reach`` time scales, as far as they exist."""
    return max(0, int(centre - reach * samples) - 2), min(stop, int(centre + reach * samples) + 3)


def fit_pass(
    stream: Stream,
    receiver: Receiver,
    centre: float,
    samples: float,
    range_m: float,
    shortest: float,
) -> Fit:
    """The most likely dipole near a window's centre and time scale, no shorter than ``shortest``.

    The jumps at open breaks are fitted along with it. Only the time, the scale and the angles are
    searched: the rest is linear.
    """
    start, stop = span_around(centre, samples, stream.stop)
    measured = stream.measured(start, stop)
    channels = receiver.channels
    jumps = _jumps(stream, start, stop, measured)

    def clean(columns: Floats) -> Floats:
        flat = (columns * measured[:, None, None]).reshape(len(jumps), -1)
        return flat - jumps @ (jumps.T @ flat)

    data = clean(stream.white[start:stop][..., None])[:, 0]
    rows = np.arange(start - stream.whitener.memory, stop)

    @lru_cache(maxsize=4)
    def match(shift: float, stretch: float) -> tuple[Floats, Floats, Floats]:
        u = ((rows - centre) / samples - shift) * np.exp(-stretch)
        basis = clean(stream.whitener.respond(receiver.basis(u)))
        factor = _factor(basis.T @ basis)
        return basis, factor, np.linalg.solve(factor.T, data @ basis).astype(float)

    def solve(unknowns: Floats) -> tuple[Floats, Floats]:
        basis, factor, z = match(*unknowns[:2])
        coefficients = receiver.fit(factor, z, unknowns[2:], range_m)
        return coefficients, data - basis @ coefficients

    def descend(shift: float, stretch: float) -> tuple[float, Floats]:
        first = np.append([shift, stretch], receiver.locate(*match(shift, stretch)[1:], range_m))
        bounds = np.outer([-np.inf, np.inf], np.ones(len(first)))
        bounds[:, :2] = [[-CORE, np.log(min(shortest / samples, 1.0))], [CORE, np.log(2.0)]]
        unknowns = least_squares(lambda at: solve(at)[1], first.clip(*bounds), bounds)
        return _leftover(solve(unknowns)[1].reshape(-1, channels), samples), unknowns

    leftover, best = descend(0.0, 0.0)
    if 0 < leftover < _NEARLY * (data @ data):
        others = [descend(*best[:2] + other) for other in _OTHER_STARTS]
        _, best = min((leftover, best), *others, key=lambda each: each[0])
    coefficients, residual = solve(best)
    at, scale = centre + best[0] * samples, samples * np.exp(best[1])
    core = slice(*(np.array(span_around(at, scale, stop, CORE)) - start).clip(0))
    fitted, left = (data - residual).reshape(-1, channels), residual.reshape(-1, channels)
    statistic = float(data @ data - residual @ residual)
    leftover, rough = _leftover(left[core], scale), roughness(left, fitted)
    return Fit(receiver, at, scale, best[2:], coefficients, statistic, leftover, rough)


def roughness(residual: Floats, fitted: Floats) -> float:
    """The variance of the noise where the signal is, or 1 unless it is significantly more."""
    weights = fitted[1:] ** 2 + fitted[:-1] ** 2 + 1e-300
    weights /= weights.sum()
    variance = np.sum(weights * np.diff(residual, axis=0) ** 2) / 2
    return float(variance) if variance > 1 + 4 * np.sqrt(3 * np.sum(weights**2)) else 1.0


def _leftover(residual: Floats, samples: float) -> float:
    """The energy that is too much for noise, at the resolution of the pass."""
    pool = max(1, int(samples / 4))
    runs = residual[: len(residual) // pool * pool].reshape(-1, pool, residual.shape[1]).sum(axis=1)
    return max(0.0, float((runs**2).sum() / pool - runs.size - 2.5 * np.sqrt(2 * runs.size)))


def _jumps(stream: Stream, start: int, stop: int, measured: np.ndarray) -> Floats:
    """An orthonormal frame for what the open breaks can do to these rows."""
    breaks = [jump for jump in stream.breaks if start - (stop - start) < jump.row < stop]
    if not breaks:
        return np.empty(((stop - start) * stream.whitener.channels, 0))
    responses = stream.responses(breaks, start, stop) * measured[:, None, None]
    in_noise = np.repeat(stream.whitener.sigma, responses.shape[2] // responses.shape[1])
    frame, sizes, _ = np.linalg.svd((responses * in_noise).reshape(-1, len(in_noise)), False)
    return frame[:, sizes > 0.2]


def _factor(gram: Floats) -> Floats:
    """R with RᵀR = gram, even where missing rows have left the basis without full rank."""
    return np.asarray(np.linalg.cholesky(gram + np.diag(1e-11 * np.diagonal(gram) + 1e-300)).T)
