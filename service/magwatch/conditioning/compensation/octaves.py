"""Regression on a stream whose noise has an unknown colour, and holds targets and glitches.

Second differences of means over 1, 2, 4, … rows split the stream into octaves. Noise is nearly
white within each, no level or slope gets through, and a target or a glitch spoils only the few
equations around it. Student's weights then discount those.
"""

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch_adapters.samples import Floats

_KEPT = 768
"""The equations that each octave remembers."""
_FEWEST = 8
"""Fewer do not show an octave's noise."""
_FREEDOM = 5.0
"""Of Student's distribution."""
_OVERLAP = 2.0
"""Neighbouring equations share their noise, so that this many are worth one."""
_ROUNDS = 2


class OctaveRegression:
    """Fits the first column of a table to the others.

    Terms with the same number in ``groups`` share a prior, whose width is learnt from the terms
    that the data determine (MacKay's rule) and kept within ``widths``. So terms that explain
    nothing stay near zero, and add no noise.
    """

    def __init__(self, octaves: int, groups: Indices, widths: tuple[float, float]) -> None:
        self._groups, self._limits = groups, widths
        self._widths = np.full(len(groups), np.sqrt(np.prod(widths)))
        self._means: list[Floats] = [np.empty((0, 1 + len(groups)))] * octaves
        self._equations = self._means.copy()
        self.coefficients: Floats = np.zeros(len(groups))

    def learn(self, table: Floats) -> None:
        """Takes the next rows, a whole number of the longest spans, and fits again."""
        for octave, kept in enumerate(self._equations):
            if octave:
                table = (table[::2] + table[1::2]) / 2
            means = np.concatenate([self._means[octave], table])
            fresh = np.diff(means, n=2, axis=0)
            self._means[octave] = means[-2:].copy()
            # A reading that is held, through a gap or by a coarse converter, says nothing.
            # Nor does NaN.
            self._equations[octave] = np.concatenate([kept, fresh[np.abs(fresh[:, 0]) > 0]])[
                -_KEPT:
            ]
        if octaves := [each for each in self._equations if len(each) >= _FEWEST]:
            for _ in range(_ROUNDS):
                self._refit(np.concatenate([self._weighted(each) for each in octaves]))

    def _weighted(self, equations: Floats) -> Floats:
        squares = (equations[:, 0] - equations[:, 1:] @ self.coefficients) ** 2
        usual = np.partition(squares, rank := int(0.68 * len(squares)))[rank] + 1e-12
        weights = (_FREEDOM + 1) / (_FREEDOM * usual + squares) / _OVERLAP
        weighted: Floats = equations * np.sqrt(weights)[:, None]
        return weighted

    def _refit(self, equations: Floats) -> None:
        products, widths = equations.T @ equations, self._widths
        evidence, directions = np.linalg.eigh(products[1:, 1:] * np.outer(widths, widths))
        evidence = evidence.clip(0)
        scaled = directions @ (products[0, 1:] * widths @ directions / (1 + evidence))
        self.coefficients = widths * scaled
        determined = np.bincount(self._groups, directions**2 @ (evidence / (1 + evidence)))
        squares = np.bincount(self._groups, self.coefficients**2)
        self._widths = np.sqrt(squares / (determined + 1e-9)).clip(*self._limits)[self._groups]
