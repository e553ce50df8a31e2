"""Where to start a fit again, if it may have ended in a false optimum."""

from dataclasses import replace

import numpy as np

from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import extent

_OTHER_STARTS = ((0.0, 0.7), (0.4, 0.5), (-0.4, 0.5))
"""In time scales and in log τ. A dipole has false optima, nearly all shorter than the true one."""
_SCALES_PER_WIDTH = (1.5, 2.0, 2.6)
"""In a squared mode, τ over the standard deviation of a pass depends on its moment's direction."""
_SPREAD = 1.3
"""In standard deviations: how far from its middle the parts of an object start."""


def other_starts(each: Pass) -> list[Pass]:
    return [
        replace(each, centre=each.centre + shift * each.samples, samples=each.samples * np.exp(by))
        for shift, by in _OTHER_STARTS
    ]


def spanning(each: Pass, other: Pass) -> Pass:
    """The longer pass of which two may be the lobes."""
    samples = max(abs(other.centre - each.centre) / 1.4, 1.5 * each.samples)
    return replace(each, centre=(other.centre + each.centre) / 2, samples=samples)


def mirrored(each: Pass) -> list[Pass]:
    """A start beyond the middle of a pass's energy, if it may lie in the wrong one of two optima.

    On one channel, a shift of (1 + u²)^(−3/2), whose coefficients are 1, 0 and 1, stays in the
    basis to first order. A pass of nearly that shape has an optimum on either side of its peak.
    """
    if len(each.coefficients) != 3 or each.coefficients[0] * each.coefficients[2] < 0:
        return []
    first, last = each.span(3)
    lean = (np.arange(first, last) - each.centre) @ each.signal(first, last)[:, 0] ** 2
    return [replace(each, centre=each.centre + float(np.sign(lean)) * each.samples / 2)]


def spread(cluster: list[Pass], stop: int) -> list[Pass]:
    """As many passes, evenly spaced over the rows before ``stop`` in which their sum changes.

    Parts that were added one by one tend to cancel each other, and then predict the tail badly.
    """
    first, last = extent(cluster, 2)
    middle, width = _moments(cluster, first, min(last, stop))
    centres = middle + width * np.linspace(-_SPREAD, _SPREAD, len(cluster))
    return [Pass(cluster[0].receiver, centre, width) for centre in centres.tolist()]


def alike(each: Pass) -> list[Pass]:
    """The passes of a squared mode that are about as broad, and have the same middle."""
    middle, width = _moments([each], *each.span(4))
    return [replace(each, centre=middle, samples=ratio * width) for ratio in _SCALES_PER_WIDTH]


def _moments(passes: list[Pass], start: int, stop: int) -> tuple[float, float]:
    """The mean and standard deviation of the rows, weighted by the squared slope of the sum."""
    stop = max(stop, start + 2)
    signal = np.sum([each.signal(start, stop) for each in passes], axis=0)
    weights = np.square(np.diff(signal, axis=0)).sum(axis=1) + 1e-300
    rows = np.arange(start + 0.5, stop - 1)
    middle = float(np.average(rows, weights=weights))
    return middle, max(float(np.average((rows - middle) ** 2, weights=weights)) ** 0.5, 1.0)
