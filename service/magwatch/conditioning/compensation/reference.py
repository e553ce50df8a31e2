"""A reference sensor for mode modulus, which must lose the common field before it is squared.

The linear modes need none of this: there the reference is one more input of the noise model.
"""

import numpy as np

from magwatch.conditioning.compensation.baseline import BLOCKS
from magwatch.conditioning.rows import MISSING, NO_REFERENCE, Rows, flagged, join, run_lengths

_FADING = 0.9


class ReferenceCanceller:
    """Subtracts the part of the sensor's anomaly that follows the reference's.

    The matrix is refitted every BLOCKS blocks. Each block counts inversely to its energy, so that a
    pass teaches next to nothing.
    """

    def __init__(self, channels: int, block: int) -> None:
        self._channels, self._block = channels, block
        self._lesson: list[Rows] = []
        self._count = 0
        self._heard = BLOCKS * block
        self._products = np.zeros((1, 1))
        self._matrix: np.ndarray | None = None

    def __call__(self, rows: Rows) -> Rows:
        length, done = BLOCKS * self._block, [rows[:0]]
        heard = run_lengths(~flagged(rows, NO_REFERENCE), self._heard)
        self._heard = int(heard[-1])
        rows["values"][heard < length, self._channels :] = 0.0  # Its baseline is not yet sound.
        while len(rows):
            part, rows = np.split(rows, [length - self._count])
            self._lesson.append(part)
            self._count += len(part)
            first = self._matrix is None
            if not first:
                done.append(self._cancel(part))
            if self._count == length:
                lesson, self._lesson, self._count = join(*self._lesson), [], 0
                self._learn(lesson)
                if first:
                    done.append(self._cancel(lesson))
        return join(*done)

    def _learn(self, rows: Rows) -> None:
        own = self._channels
        blocks = (rows["values"] * ~flagged(rows, MISSING)[:, None]).reshape(
            BLOCKS, self._block, -1
        )
        energies = (blocks[..., :own] ** 2).sum(axis=(1, 2))
        weights = 1 / np.maximum(energies, np.median(energies) + 1e-30)
        self._products = _FADING * self._products + np.einsum(
            "b,bri,brj->ij", weights, blocks, blocks
        )
        self._matrix = np.linalg.lstsq(self._products[own:, own:], self._products[own:, :own])[0]

    def _cancel(self, rows: Rows) -> Rows:
        rows, own = join(rows), self._channels
        rows["values"][:, :own] -= (rows["values"][:, own:, None] * self._matrix).sum(axis=1)
        return rows
