"""Noise on a sensor's channels."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import companion, solve_discrete_lyapunov

from magwatch.lab.simulation._base import NonNegative, Part
from magwatch.settings import Positive
from magwatch_adapters.samples import Floats


class Noise(Part):
    """Gaussian noise, and mains hum. In nT, or nT/m on the components of a tensor."""

    sigma: NonNegative | tuple[NonNegative, ...] = 0.1
    """The standard deviation of a sample: one for all channels, or one for each."""
    ar: tuple[float, ...] = ()
    """x[n] = ar[0] x[n − 1] + ar[1] x[n − 2] + … + white noise. Empty for white noise."""
    correlation: float = Field(default=0.0, ge=0, lt=1)
    """Between any two channels."""
    hum: NonNegative = 0.0
    """The amplitude of the hum."""
    hum_hz: Positive = 50.0

    @model_validator(mode="after")
    def _check_stable(self) -> Self:
        if self.ar and np.abs(np.roots([1, *np.negative(self.ar)])).max() >= 1:
            raise ValueError("ar describes noise that grows without bound")
        return self

    def mixing(self, channels: int) -> Floats:
        """The matrix that gives independent unit noise these levels and this correlation."""
        correlation = self.correlation + (1 - self.correlation) * np.eye(channels)
        return np.asarray(np.reshape(self.sigma, (-1, 1)) * np.linalg.cholesky(correlation))


class Autoregression:
    """Independent channels of unit variance, stationary from the first sample on."""

    def __init__(self, ar: Sequence[float], channels: int, rng: np.random.Generator) -> None:
        self._denominator = np.array([1, *np.negative(ar)])
        self._channels = channels
        self._rng = rng
        if len(ar):
            # The filter's state obeys z ← A z + ar w, and the output is z[0] + w.
            step = companion(self._denominator).T
            covariance = solve_discrete_lyapunov(step, np.outer(ar, ar))
            self._gain = 1 / np.sqrt(1 + covariance[0, 0])
            states = rng.multivariate_normal(np.zeros(len(ar)), covariance, channels)
            self._state = self._gain * states.T

    def draw(self, rows: int) -> Floats:
        """The next rows, shape (rows, channels)."""
        white = self._rng.standard_normal((rows, self._channels))
        if len(self._denominator) == 1:
            return white
        # Imported late: it takes a second to load, and the demo has no use for it.
        from scipy.signal import lfilter

        noise, self._state = lfilter([self._gain], self._denominator, white, 0, self._state)
        return np.asarray(noise)
