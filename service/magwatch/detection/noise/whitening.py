"""The filter that removes the Earth's field and leaves independent noise of unit variance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch_adapters.samples import Floats

_GATHERED_VALUES = 50_000
"""Taps are copied out so many values at a time, which stay in the processor's cache."""
_LONGEST_TRANSIENT = 2**14
"""Bounds the memory that a very wide bank takes."""
_DRAWS, _FAINTEST_MODE = 16, 0.3
"""For each channel. The transient after a gap has a few large modes, which so many draws span."""


@dataclass(frozen=True, eq=False)
class Whitener:
    """wₜ = Σₖ Sₜ₋ₗ₍ₖ₎ Wₖ, where S is the running sum of the input.

    On the running sum a mean over any span takes two taps, so a filter that remembers minutes
    stays short. It passes no constant, slope or bend. The inputs are the sensor's channels and then
    the reference's; there is an output for each of the sensor's.
    """

    lags: Indices
    weights: Floats
    """Shape (lags, inputs, outputs)."""
    memory: int
    _modes: dict[tuple[int, float, bool], tuple[Floats, Floats]] = field(
        default_factory=dict, repr=False
    )

    @cached_property
    def channels(self) -> int:
        return int(self.weights.shape[2])

    @property
    def inputs(self) -> int:
        return int(self.weights.shape[1])

    @cached_property
    def sigma(self) -> Floats:
        """The part of each channel that nothing predicts."""
        sigma: Floats = 1 / np.diagonal(self.weights[0])
        return sigma

    @property
    def transient(self) -> int:
        """The rows for which the response to a break is followed."""
        return min(self.memory, _LONGEST_TRANSIENT)

    @property
    def lead(self) -> int:
        """The rows before a line whose noise is unknown; further back it is a parabola."""
        return self.transient // 8

    @cached_property
    def impulse(self) -> Floats:
        """h, the response to one unit sample, shape (memory, outputs, channels)."""
        taps = np.zeros((self.memory + 1, self.channels, self.channels))
        taps[self.lags] = self.weights[:, : self.channels].mT
        return taps.cumsum(axis=0)[:-1]

    @cached_property
    def inverse(self) -> Floats:
        """g, the samples that one unit innovation drives, shape (memory / 2, channels, outputs).

        From h * g = 1 by Newton's iteration on power series. A fitted filter can be unstable. If g
        outgrows the parabola that the filter passes, both are damped by ρᵏ until g is level.
        """
        impulse, inverse = self.impulse, np.linalg.inv(self.impulse[:1]).astype(float)
        while len(inverse) < self.memory // 2:
            known, length = len(inverse), min(2 * len(inverse), self.memory // 2)
            error = convolve(impulse, inverse, length)[known:]
            inverse = np.concatenate([inverse, -convolve(inverse, error, length - known)])
            if (growth := np.abs(inverse).max() / np.abs(inverse[:2]).max()) > 10 * length**2:
                damping = growth ** (-np.arange(self.memory) / length)[:, None, None]
                impulse, inverse = impulse * damping, inverse * damping[:length]
        return np.asarray(inverse)

    def gain(self, rows: int) -> float:
        """What is left of a step after so many rows, in the quietest channel. White noise has 1."""
        return float(
            (np.diagonal(self.impulse[:rows].sum(axis=0)) * self.sigma)[self.sigma.argmin()]
        )

    def __call__(self, values: Floats) -> Floats:
        """The whitened rows that follow the first ``memory`` rows."""
        inputs = np.ascontiguousarray(values[self.memory - self.lags[-1] :, : self.inputs].T)
        sums = (inputs - values[self.memory - 1, : self.inputs, None]).cumsum(axis=1)
        flat, count = self.weights.reshape(-1, self.channels), len(values) - self.memory
        return _weighted_taps(sums, self.lags, count, flat.T)[:, 0].T

    def respond(self, shapes: Floats, count: int) -> Floats:
        """The last ``count`` rows of the response to each column of ``shapes`` on each channel.

        The shapes are zero before their first row. Shape (count, outputs, channels × columns).
        """
        used = self.lags.searchsorted(len(shapes))
        sums = np.zeros((shapes.shape[1], max(len(shapes), count + self.lags[used - 1])))
        shapes.T.cumsum(axis=1, out=sums[:, sums.shape[1] - len(shapes) :])
        own = self.weights[:used, : self.channels].T.reshape(-1, used)
        response = _weighted_taps(sums, self.lags[:used], count, own)
        return response.reshape(self.channels, -1, count).transpose(2, 0, 1)

    def bridge(self, innovations: Floats, length: int) -> tuple[Floats, Floats]:
        """The samples g * ε that innovations in a gap drive, and ``length`` rows of h * (g * ε).

        All have shape (rows, channels, columns), and begin with the gap.
        """
        samples = convolve(self.inverse, innovations, len(innovations))
        return samples, convolve(self.impulse, samples, length)

    def gap_modes(self, lost: int, width: float, *, fading: bool = False) -> tuple[Floats, Floats]:
        """The innovations in a gap that matter after it, and the transients that they leave.

        They are the leading singular vectors of that map, found from random innovations, and
        scaled so that their sizes are standard normal if the innovations have this ``width``.
        If ``fading``, it falls to 1 over the gap, and a power iteration rids the modes of noise:
        they are then steady waves at its end. Shapes (lost or transient, channels, modes).
        """
        if (key := (lost, width, fading)) not in self._modes:
            if len(self._modes) > 8:
                self._modes.clear()
            count = _DRAWS * self.channels
            draws = np.random.default_rng(0).standard_normal((lost, self.channels, count))
            draws *= width / np.sqrt(count)
            if fading:
                draws = self._iterated(draws, np.geomspace(width, 1, lost)[:, None, None])
            after = self._after(draws, self.lead).reshape(-1, draws.shape[2])
            _, sizes, mixes = np.linalg.svd(np.linalg.qr(after, mode="r"))
            modes = draws @ mixes[: min(np.count_nonzero(sizes > _FAINTEST_MODE), count // 2)].T
            self._modes[key] = modes, self._after(modes, self.transient)
        return self._modes[key]

    def _after(self, innovations: Floats, rows: int) -> Floats:
        """The transient that innovations in a gap leave in so many rows after it."""
        return self.bridge(innovations, len(innovations) + rows)[1][len(innovations) :]

    def _iterated(self, draws: Floats, widths: Floats) -> Floats:
        """W times an orthonormal basis of W Aᵀ A W draws, where A maps a gap to its transient.

        Halko, Martinsson and Tropp, SIAM Review 53, 2011. Aᵀ is the same filters run backwards.
        """
        lost = len(draws)
        after = _orthonormal(self._after(widths * draws, self.lead))
        back = convolve(self.impulse.mT, after[::-1], self.lead + lost)[self.lead :]
        return widths * _orthonormal(widths * convolve(self.inverse.mT, back, lost)[::-1])


def _orthonormal(series: Floats) -> Floats:
    """A basis of the columns of a series (rows, channels, columns)."""
    basis = np.linalg.qr(series.reshape(-1, series.shape[2]))[0]
    return np.asarray(basis, float).reshape(*series.shape[:2], -1)


def _weighted_taps(sums: Floats, lags: Indices, count: int, weights: Floats) -> Floats:
    """Σₖ Wₖ Sₜ₋ₗ₍ₖ₎ for the last ``count`` rows of ``sums``, which has shape (columns, rows).

    ``weights`` has a column for each lag, or for each lag and column of the sums, which are then
    added up. Shape (len(weights), columns or 1, count).
    """
    columns, first = len(sums), sums.shape[1] - count
    size, parts = max(1, _GATHERED_VALUES // (len(lags) * columns)), []
    for start in range(first, first + count, size):
        rows = min(size, first + count - start)
        lagged = np.ndarray((start + 1, columns, rows), float, sums, 0, (8, sums.strides[0], 8))
        taps = lagged[start - lags].reshape(weights.shape[1], -1)
        parts.append((weights @ taps).reshape(len(weights), -1, rows))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def convolve(matrices: Floats, columns: Floats, length: int) -> Floats:
    """The first ``length`` rows of Σₖ Aₖ Xₜ₋ₖ, for series (rows, m, n) and (rows, n, p)."""
    matrices, columns = matrices[:length], columns[:length]
    least = max(len(matrices) + len(columns) - 1, length)
    unit = 1 << max(int(least).bit_length() - 2, 0)  # Three or four of these transform quickly.
    size = -(-least // unit) * unit
    product = np.fft.rfft(matrices, size, axis=0) @ np.fft.rfft(columns, size, axis=0)
    return np.fft.irfft(product, size, axis=0)[:length]
