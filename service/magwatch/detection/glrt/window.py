"""The test on arrays: one range, a closest approach at a known time, and known noise."""

import numpy as np
from numpy.typing import ArrayLike

from magwatch.detection.glrt.receivers import Receiver
from magwatch_adapters.samples import Floats


class WindowTest:
    """A receiver matched to one window.

    ``u`` is V (t − t₀) / D at each sample. The noise has covariance ``time_covariance`` (the
    paper's Ψ) along the window times ``channel_covariance`` (Σ) across channels; each defaults to
    the identity. ``range_m`` matters only to a gradiometer, whose baseline sets a length.

    Windows have shape (..., samples, channels); one channel may be left out of the shape.
    """

    def __init__(
        self,
        receiver: Receiver,
        u: ArrayLike,
        *,
        time_covariance: ArrayLike | None = None,
        channel_covariance: ArrayLike | None = None,
        range_m: float = 100.0,
    ) -> None:
        basis = receiver.basis(np.asarray(u, float))
        in_time, time_factor = _match(basis, time_covariance)
        across, channel_factor = _match(np.eye(receiver.channels), channel_covariance)
        self._shape = len(basis), receiver.channels
        self._filters = np.einsum("ti,cd->tcdi", in_time, across).reshape(np.prod(self._shape), -1)
        self.factor: Floats = np.kron(channel_factor, time_factor).astype(float)
        """Maps the coefficients of a signal to its z."""
        self.cone = receiver.cone(self.factor, range_m)

    def reduce(self, windows: ArrayLike) -> Floats:
        """The vector z of each window, standard normal in noise alone, shape (..., dimension)."""
        data = np.asarray(windows, float)
        if self._shape[1] == 1 and data.shape[-2:] != self._shape:
            data = data[..., None]
        if data.shape[-2:] != self._shape:
            raise ValueError(f"windows must end in shape {self._shape}, not {np.shape(windows)}")
        z: Floats = data.reshape(*data.shape[:-2], -1) @ self._filters
        return z

    def statistic(self, windows: ArrayLike) -> Floats:
        """The constrained statistic Λ of each window."""
        z = self.reduce(windows)
        return self.cone.statistic(z.reshape(-1, z.shape[-1])).reshape(z.shape[:-1])

    def threshold(self, pfa: float) -> float:
        """The level that Λ passes with probability ``pfa`` in the Gaussian noise described."""
        return self.cone.threshold(pfa)


def _match(basis: Floats, covariance: ArrayLike | None) -> tuple[Floats, Floats]:
    """Filters that whiten and correlate in one go, and the R of the whitened basis."""
    if covariance is None:
        filters, factor = np.linalg.qr(basis)
        return filters, factor
    root = np.linalg.cholesky(np.atleast_2d(np.asarray(covariance, float)))
    orthonormal, factor = np.linalg.qr(np.linalg.solve(root, basis))
    return np.linalg.solve(root.T, orthonormal), factor
