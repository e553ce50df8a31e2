"""Compact anomalies above a given peak, found with no noise model at all."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.detection.bank.templates import HALF_WINDOW
from magwatch.detection.components import Pass
from magwatch.detection.line import Line

_COMPACT = 0.7
"""The share of a window's variance about a straight line that a dipole must explain."""


def peaks_above(line: Line, start: int, stop: int, peak: float) -> list[Pass]:
    """The passes centred in these rows of the residual, by ordinary least squares, best first."""
    residual, receiver, found = line.residual, line.bank.receiver, []
    for samples in np.append(line.bank.samples[0] * np.array([0.5, 0.7]), line.bank.samples):
        half, stride = int(np.ceil(HALF_WINDOW * samples)), max(1, int(samples / 6))
        first, last = max(start - half, residual.oldest), min(stop + half, line.end)
        if last - first <= 2 * half or half < receiver.terms:
            continue
        u = np.arange(-half, half + 1) / samples
        frame, factor = np.linalg.qr(np.column_stack([np.ones_like(u), u, receiver.basis(u)]))
        values = residual.own(first, last) - residual.own(first, first + 1)
        windows = sliding_window_view(values, len(u), axis=0)[::stride]
        parts = windows @ frame
        variance = np.vecdot(windows, windows).sum(axis=1) - (parts[..., :2] ** 2).sum(axis=(1, 2))
        explained = (parts[..., 2:] ** 2).sum(axis=(1, 2))
        coefficients = parts[..., 2:] @ np.linalg.inv(factor[2:, 2:]).T
        heights = np.abs(coefficients @ receiver.basis(np.linspace(-2, 2, 41)).T).max(axis=(1, 2))
        for at in np.flatnonzero((heights > peak) & (explained > _COMPACT * variance)):
            centre, merit = first + half + stride * at, explained[at] ** 3 / variance[at] ** 2
            fit = Pass(receiver, float(centre), float(samples), coefficients[at].ravel())
            found.append((merit, fit))
    return [fit for _, fit in sorted(found, key=lambda each: -each[0])]
