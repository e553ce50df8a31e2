"""The cone of the linear modes: one subspace of moments for each geometry of the pass."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from magwatch.detection.glrt.cones.angles import climb, frames, neighbours, tabulate
from magwatch.detection.glrt.cones.base import Cone
from magwatch_adapters.samples import Floats

_SHORTFALL = 0.15
"""The share of a peak that its best table entry can miss, in the coarsest cells allowed."""
_MOST_PEAKS = 4
"""For each angle. A flat family would otherwise have a peak in every cell."""
_BATCH_VALUES = 500_000
_RAYS = 1000
_RAY_STRETCH = 9.0


class SubspaceFamily(Cone):
    """The union, over angles within ``limits``, of the column spaces of ``design(angles)``.

    ``design`` maps angles (n, p) to matrices (n, dimension, sources); ``limits`` has shape (p, 2).
    With ``periodic``, the family repeats beyond the limits and a search may cross them.

    One matrix product with a table of orthonormal frames finds every peak that could be the
    highest, and Newton steps climb each.
    """

    def __init__(self, design: Callable[[Floats], Floats], limits: Floats, periodic: bool) -> None:
        self._design = design
        self._limits = None if periodic else limits
        self._centres, self._half_widths, change = tabulate(design, limits)
        if not periodic:  # A peak can lie against a limit, and is sharp there.
            self._centres = np.vstack([self._centres, limits.T])
            self._half_widths = np.vstack([self._half_widths, *[self._half_widths.min(axis=0)] * 2])
        self._frames = np.ascontiguousarray(frames(design(self._centres)))
        self.shortfall = _SHORTFALL * min(change, 1.0)
        super().__init__(self._frames.shape[2])

    def locate(self, z: Floats) -> Floats:
        return np.asarray(self._centres[_energies(z[None], self._frames).argmax()])

    def _project(self, z: Floats) -> Floats:
        angles = np.concatenate([self._search(part, 0.0)[1] for part in self._batches(z)])
        frame = frames(self._design(angles))
        projection: Floats = np.einsum("sw,swd->wd", np.vecdot(frame, z), frame)
        return projection

    def tail(self, threshold: float) -> float:
        return float(self.rays.beyond(threshold) @ self.rays.weights)

    def _statistic(self, z: Floats, floor: float) -> Floats:
        return np.concatenate([self._search(part, floor)[0] for part in self._batches(z)])

    def _estimate(self, z: Floats) -> Floats:
        return np.concatenate([_energies(part, self._frames).max(1) for part in self._batches(z)])

    def _batches(self, z: Floats) -> list[Floats]:
        size = max(1, _BATCH_VALUES // self._frames[..., 0].size)
        return [z[at : at + size] for at in range(0, max(len(z), 1), size)]

    @cached_property
    def _neighbours(self) -> NDArray[np.intp]:
        return neighbours(self._centres, self._half_widths)

    def _search(self, z: Floats, floor: float) -> tuple[Floats, Floats]:
        """Λ of each row of ``z`` and the angles that give it; approximate where Λ < ``floor``."""
        values = _energies(z, self._frames)
        cells = values.argmax(axis=1)
        best, angles = values[np.arange(len(z)), cells], self._centres[cells]
        rows, cells = self._peaks(values, (1 - _SHORTFALL) * np.maximum(best, floor))
        if not len(rows):
            return best, angles

        def height(points: Floats) -> Floats:
            frame = frames(self._design(points.reshape(-1, points.shape[-1]))).mT
            parts = np.einsum("sdn,dn->sn", frame, z[rows].T.repeat(points.shape[1], axis=1))
            heights: Floats = (parts**2).sum(axis=0).reshape(points.shape[:2])
            return heights

        tops, summits = climb(height, self._centres[cells], self._half_widths[cells], self._limits)
        rising = np.argsort(tops)  # Of a window's peaks, the highest is written last.
        best[rows[rising]], angles[rows[rising]] = tops[rising], summits[rising]
        return best, angles

    def _peaks(self, values: Floats, bar: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Row and cell of each window's highest local maxima above its bar."""
        rows, cells = np.nonzero(values > bar[:, None])
        heights = values[rows, cells]
        peaks = np.flatnonzero(heights >= values[rows, self._neighbours[cells].T].max(axis=0))
        peaks = peaks[np.lexsort((-heights[peaks], rows[peaks]))]
        rank = np.arange(len(peaks)) - np.searchsorted(rows[peaks], rows[peaks])
        peaks = peaks[rank < _MOST_PEAKS ** self._centres.shape[1]]
        return rows[peaks], cells[peaks]

    def _directions(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Importance sampling: in many dimensions, uniform directions never come near the cone.

        Each ray is Gaussian noise stretched along one frame of the table.
        """
        frame = self._frames[:, np.linspace(0, len(self._centres) - 1, _RAYS).round().astype(int)]
        z = rng.standard_normal((_RAYS, self.dimension))
        z += np.sqrt(_RAY_STRETCH) * np.einsum(
            "sw,swd->wd", rng.normal(size=frame.shape[:2]), frame
        )
        directions = z / np.linalg.norm(z, axis=1, keepdims=True)
        ranks = np.vecdot(self._frames, self._frames).sum(axis=0)
        shrink = 1 - _energies(directions, self._frames) * _RAY_STRETCH / (1 + _RAY_STRETCH)
        density = shrink ** (-self.dimension / 2) * (1 + _RAY_STRETCH) ** (-ranks / 2)
        return directions, 1 / (_RAYS * density.mean(axis=1))


def _energies(z: Floats, table: Floats) -> Floats:
    """The squared length of each z's projection on each frame, shape (windows, frames)."""
    parts = (z @ table.reshape(-1, table.shape[2]).T).reshape(len(z), *table.shape[:2])
    values: Floats = np.einsum("wsc,wsc->wc", parts, parts)
    return values
