"""What all cones share: the exact screen, and the law of the statistic in Gaussian noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import chdtrc, chdtri

from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Rays:
    """A weighted sample of the directions that z can take.

    Λ = ρ² g(d), where ρ² is χ² and independent of the direction d. Only d is sampled; ρ is
    integrated exactly, so the estimate is as good at 10⁻⁹ as at 10⁻².
    """

    directions: Floats
    gains: Floats
    weights: Floats

    def beyond(self, threshold: float) -> Floats:
        """P(Λ > threshold) along each ray."""
        return np.asarray(chdtrc(self.directions.shape[1], threshold / self.gains.clip(1e-9)))

    def draw(self, threshold: float, count: int, rng: np.random.Generator) -> Floats:
        """Vectors z of noise alone, given that their statistic passes the threshold."""
        beyond = self.beyond(threshold)
        odds = beyond * self.weights
        chosen = rng.choice(len(odds), count, p=odds / odds.sum())
        radii = np.sqrt(chdtri(self.directions.shape[1], beyond[chosen] * (1 - rng.random(count))))
        drawn: Floats = radii[:, None] * self.directions[chosen]
        return drawn


class Cone:
    """The whole space, where Λ = ‖z‖² is χ². Subclasses narrow it."""

    shortfall = 0.0
    """The share of Λ that ``estimate`` can miss."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def project(self, z: Floats) -> Floats:
        """The nearest points of the cone, shape (..., dimension) like ``z``."""
        return self._project(np.reshape(z, (-1, self.dimension))).reshape(np.shape(z))

    def locate(self, z: Floats) -> Floats:
        """The table's angles that explain one z best, if the cone depends on any."""
        return np.empty(0)

    def statistic(self, z: Floats, floor: float = 0.0) -> Floats:
        """Λ of each row of ``z``. Where Λ is below ``floor``, any value below ``floor``."""
        return _screened(lambda long: self._statistic(long, floor), z, floor)

    def estimate(self, z: Floats, floor: float = 0.0) -> Floats:
        """The same from a table, which is quicker, and too low by up to the ``shortfall``."""
        return _screened(self._estimate, z, floor)

    def tail(self, threshold: float) -> float:
        """P(Λ > threshold) for one window of Gaussian noise."""
        return float(chdtrc(self.dimension, threshold))

    def threshold(self, pfa: float) -> float:
        """The η with P(Λ > η) = ``pfa`` for one window of Gaussian noise."""
        if not 0 < pfa < 1:
            raise ValueError(f"pfa must lie between 0 and 1, not {pfa}")
        low, high = 0.0, 2 * float(chdtri(self.dimension, pfa)) + 10
        while high - low > 1e-9:
            middle = (low + high) / 2
            low, high = (middle, high) if self.tail(middle) > pfa else (low, middle)
        return high

    @cached_property
    def rays(self) -> Rays:
        """The same sample on every run, so that thresholds repeat."""
        directions, weights = self._directions(np.random.default_rng(0))
        return Rays(directions, self.statistic(directions), weights)

    def _project(self, z: Floats) -> Floats:
        return z

    def _statistic(self, z: Floats, floor: float) -> Floats:
        return squared_lengths(self._project(z))

    def _estimate(self, z: Floats) -> Floats:
        return squared_lengths(z)

    def _directions(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        z = rng.standard_normal((2000, self.dimension))
        return z / np.linalg.norm(z, axis=1, keepdims=True), np.full(len(z), 1 / len(z))


def squared_lengths(z: Floats) -> Floats:
    """‖z‖² of each row. A matrix product is the quickest way to add up short rows."""
    return np.asarray(np.square(z).dot(_ones(z.shape[1], z.dtype)))


@lru_cache
def _ones(count: int, dtype: np.dtype[np.float64]) -> Floats:
    return np.ones(count, dtype)


def _screened(statistic: Callable[[Floats], Floats], z: Floats, floor: float) -> Floats:
    """A projection is never longer than z, so windows with ‖z‖² < ``floor`` are not projected."""
    if floor <= 0 and len(z):
        return statistic(z)
    values = squared_lengths(z)
    if len(passed := (values >= floor).nonzero()[0]):
        values[passed] = statistic(z.take(passed, 0))
    return values
