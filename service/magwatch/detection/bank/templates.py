"""Templates: the receiver matched to the whitening filter at each time scale."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from magwatch.conditioning.rows import Indices, Mask
from magwatch.detection.components import TAIL
from magwatch.detection.glrt.cones import Cone
from magwatch.detection.glrt.receivers import Receiver
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

_COLUMNS, _FEWEST_TOGETHER = 24, 4
"""Successive windows share a row of the matrix product, to give it about so many columns."""
_MANY = 48
"""Windows. Fewer do not repay that."""
_CACHED_VALUES = 16_000
"""Windows are copied out so many values at a time, which stay in the processor's cache."""
HALF_WINDOW = 3.0
"""In time scales. It holds 99 % of the energy of the slowest-fading basis function."""
_UNLIKELY = 0.1
"""A direction of z is unlikely if passes put less than this share of the average energy there."""


@dataclass(frozen=True)
class Template:
    """The receiver matched to one time scale τ = D / V, which is ``samples`` rows long.

    A window covers the ``2 * half`` rows before its end, and one ends every ``stride`` rows. Its
    rows are summed in runs of ``pool``. That keeps white noise white and a smooth signal whole,
    and makes a long window as cheap as a short one.
    """

    receiver: Receiver
    samples: float
    range_m: float
    half: int
    stride: int
    pool: int
    filters: Floats
    """Orthonormal over the rows of a window, shape (runs × channels, dimension)."""
    factor: Floats
    """Maps the coefficients of a signal to its z."""
    cone: Cone
    shares: Floats
    """How the energy of a typical pass divides among the whitened channels."""
    prior: Floats
    """The mean of z zᵀ over passes of random orientation that peak at 1 nT."""

    @classmethod
    def match(
        cls, receiver: Receiver, whitener: Whitener, samples: float, range_m: float
    ) -> "Template":
        stride = 2 ** int(np.log2(max(samples / 4, 1)))
        pool = max(stride // 2, 1)
        half = int(np.ceil(HALF_WINDOW * samples / pool)) * pool
        u = (np.arange(-min(half + whitener.memory, int(TAIL * samples)), half) + 0.5) / samples
        whitened = whitener.respond(receiver.basis(u), 2 * half)
        pooled = whitened.reshape(-1, pool, *whitened.shape[1:]).sum(axis=1) / np.sqrt(pool)
        frame, factor = np.linalg.qr(pooled.reshape(-1, pooled.shape[2]))
        cone = receiver.cone(factor, range_m)
        passes, peaks_nt = typical_passes(receiver, range_m)
        energies = ((pooled @ passes.T) ** 2).sum(axis=(0, 2))
        z = factor @ passes.T / peaks_nt**receiver.degree
        prior = z @ z.T / len(passes)
        filters, shares = frame / np.sqrt(pool), energies / energies.sum()
        return cls(
            receiver, samples, range_m, half, stride, pool, filters, factor, cone, shares, prior
        )

    @property
    def band(self) -> int:
        """Sums over so many rows, a third of the time scale, keep just the band of a pass."""
        return self.pool * max(1, round(self.samples / 3 / self.pool))

    @cached_property
    def relevance(self) -> Floats:
        """Keeps of z the directions in which passes lie."""
        average = np.trace(self.prior) / len(self.prior) * np.eye(len(self.prior))
        return np.asarray(np.linalg.solve(self.prior + _UNLIKELY * average, self.prior))

    def ends(self, start: int, stop: int) -> Indices:
        """The ends of the windows that rows ``start`` to ``stop`` complete."""
        return np.arange((start // self.stride + 1) * self.stride, stop + 1, self.stride)

    def reduce(self, sums: Floats, ends: Indices) -> Floats:
        """z for windows with ascending ``ends``, where ``sums[k]`` adds up the first k rows.

        The ends lie whole runs apart. Rows beyond the sums count as zero.
        """
        if len(ends) > _MANY and (ends[1:] - ends[:-1] == self.stride).all():
            return self.slide(sums, int(ends[0]), len(ends))
        runs = (ends - ends[0]) // self.pool
        windows = self._windows(sums, ends[0], self.pool, runs[-1] + 1, len(self._on_sums))
        size = _CACHED_VALUES // len(self._on_sums) + 1
        parts = (windows[runs[at : at + size]] for at in range(0, len(runs), size))
        return np.concatenate([part.dot(self._on_sums) for part in parts])

    def slide(self, sums: Floats, first: int, count: int) -> Floats:
        """The same for so many successive windows, of which one ends at ``first``."""
        filters = self._banded if count > _MANY else self._on_sums
        together = filters.shape[1] // len(self.factor)
        groups, size = -(-count // together), _CACHED_VALUES // len(filters) + 1
        windows = self._windows(sums, first, together * self.stride, groups, len(filters))
        z = np.empty((groups, filters.shape[1]), sums.dtype)
        filters = filters.astype(sums.dtype, copy=False)
        for at in range(0, groups, size):
            windows[at : at + size].copy().dot(filters, z[at : at + size])
        return z.reshape(-1, self.filters.shape[1])[:count]

    def _windows(self, sums: Floats, first: int, step: int, count: int, length: int) -> Floats:
        """A view of ``length`` sums at the edges of runs, from where each window begins."""
        places = np.arange(first - 2 * self.half, first + count * step, self.pool)
        edges = sums.take(places, 0, mode="clip")
        strides = step // self.pool * edges.strides[0], edges.itemsize
        return np.ndarray((count, length), sums.dtype, edges, 0, strides)

    @cached_property
    def _on_sums(self) -> Floats:
        """The filters for the running sums at the edges of the runs: summation by parts."""
        blank = np.zeros((len(self.shares), self.filters.shape[1]))
        changes: Floats = np.vstack([blank, self.filters]) - np.vstack([self.filters, blank])
        return changes

    @cached_property
    def _banded(self) -> Floats:
        """Those of successive windows side by side, which spares copying each window."""
        (length, dimension), step = self._on_sums.shape, self.stride // self.pool * len(self.shares)
        together = max(_COLUMNS // dimension, _FEWEST_TOGETHER)
        banded = np.zeros((length + (together - 1) * step, together, dimension))
        for index in range(together):
            banded[index * step : index * step + length, index] = self._on_sums
        return banded.reshape(len(banded), -1)


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates from short to long. Each stride is a multiple of the first, the ``hop``."""

    receiver: Receiver
    templates: tuple[Template, ...]

    @classmethod
    def match(
        cls, receiver: Receiver, whitener: Whitener, samples: Floats, ranges_m: Floats
    ) -> "Bank":
        pairs = zip(samples.tolist(), ranges_m.tolist(), strict=True)
        return cls(receiver, tuple(Template.match(receiver, whitener, *pair) for pair in pairs))

    @property
    def hop(self) -> int:
        return self.templates[0].stride

    @cached_property
    def span(self) -> int:
        """The rows in the longest window."""
        return int(2 * self.halves.max())

    @property
    def history(self) -> int:
        """The rows that a new window and its surroundings can reach back."""
        return 3 * self.span

    def nearest(self, samples: float) -> int:
        """The index of the template nearest to a time scale."""
        return int(np.abs(np.log(self.samples / samples)).argmin())

    @cached_property
    def halves(self) -> Indices:
        return np.array([template.half for template in self.templates])

    @cached_property
    def samples(self) -> Floats:
        return np.array([template.samples for template in self.templates])


@lru_cache(maxsize=256)
def typical_passes(receiver: Receiver, range_m: float) -> tuple[Floats, Floats]:
    if receiver.falloff and range_m != 1:
        coefficients, peaks = typical_passes(receiver, 1.0)
        return coefficients * range_m**-receiver.falloff, peaks * range_m**-3
    return receiver.typical_passes(range_m)


def running_sums(rows: Floats | Mask) -> Floats:
    """Row k is the sum of the first k rows."""
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    rows.cumsum(axis=0, out=sums[1:])
    return sums
