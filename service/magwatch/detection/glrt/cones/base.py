"""What all cones share: the exact screen, and the law of the statistic in Gaussian noise."""

from dataclasses import dataclass
from functools import cached_property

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
        chance: Floats = chdtrc(self.directions.shape[1], threshold / np.maximum(self.gains, 1e-9))
        return chance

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

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def project(self, z: Floats) -> Floats:
        """The nearest points of the cone, shape (..., dimension) like ``z``."""
        return self._project(np.reshape(z, (-1, self.dimension))).reshape(np.shape(z))

    def statistic(self, z: Floats, floor: float = 0.0, screen: float | None = None) -> Floats:
        """Λ of each row of ``z``. Where Λ is below ``floor``, any value below ``floor``.

        A projection is never longer than z, so windows with ‖z‖² < floor are not projected.
        With a lower ``screen``, the values between the two are right to a few per cent.
        """
        statistic: Floats = np.vecdot(z, z)
        passed = np.flatnonzero(statistic >= (floor if screen is None else screen))
        if len(passed):
            statistic[passed] = self._statistic(z[passed], floor)
        return statistic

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
        projection = self.project(z)
        statistic: Floats = np.vecdot(projection, projection)
        return statistic

    def _directions(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        z = rng.standard_normal((2000, self.dimension))
        return z / np.linalg.norm(z, axis=1, keepdims=True), np.full(len(z), 1 / len(z))
