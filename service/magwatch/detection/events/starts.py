"""Where to start a fit again, if it may have ended in a false optimum."""

from dataclasses import replace

import numpy as np

from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import extent
from magwatch_adapters.samples import Floats

_OTHER_STARTS = ((0.0, 0.7), (0.4, 0.5), (-0.4, 0.5))
"""In time scales and in log τ. Most false optima of a dipole are shorter than the true one."""
_LEAST_SKIRT = -0.2
"""The coefficient of u² over the constant. Below it, a pass has side lobes and is no bell."""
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
    """A start in the other of two optima, if a pass is a bell that has them.

    On one channel, a shift or a stretch of (1 + u²)^(−3/2), whose coefficients are 1, 0 and 1,
    stays in the basis to first order. A pass of nearly that shape has an optimum on either side of
    the nearest such bell: with ζ = (t₀ + iτ − its t₀) / its τ, at ζ and −1/ζ.
    """
    if len(each.coefficients) != 3:
        return []
    peak, _, skirt = each.coefficients.tolist()
    if skirt * peak < _LEAST_SKIRT * peak**2:
        return []
    first, last = each.span(6)
    middle, width = _moments(np.arange(first, last, dtype=float), each.signal(first, last))
    other = -3 * width**2 / complex(each.centre - middle, each.samples)  # The bell's is τ / √3.
    return [replace(each, centre=middle + other.real, samples=other.imag)]


def spread(cluster: list[Pass], stop: int) -> list[Pass]:
    """As many passes, evenly spaced over the rows before ``stop`` in which their sum changes.

    Parts that were added one by one tend to cancel each other, and then predict the tail badly.
    """
    first, last = extent(cluster, 2)
    middle, width = _changes(cluster, first, min(last, stop))
    centres = middle + width * np.linspace(-_SPREAD, _SPREAD, len(cluster))
    return [Pass(cluster[0].receiver, centre, width) for centre in centres.tolist()]


def alike(each: Pass) -> list[Pass]:
    """The passes of a squared mode that are about as broad, and have the same middle."""
    middle, width = _changes([each], *each.span(4))
    return [replace(each, centre=middle, samples=ratio * width) for ratio in _SCALES_PER_WIDTH]


def _changes(passes: list[Pass], start: int, stop: int) -> tuple[float, float]:
    """The middle and width of the slope of their sum."""
    stop = max(stop, start + 2)
    signal = np.sum([each.signal(start, stop) for each in passes], axis=0)
    return _moments(np.arange(start + 0.5, stop - 1), np.diff(signal, axis=0))


def _moments(rows: Floats, signal: Floats) -> tuple[float, float]:
    """The mean and standard deviation of the rows, weighted by the square of a signal."""
    weights = np.square(signal).sum(axis=1) + 1e-300
    middle = float(np.average(rows, weights=weights))
    return middle, max(float(np.average((rows - middle) ** 2, weights=weights)) ** 0.5, 1.0)
