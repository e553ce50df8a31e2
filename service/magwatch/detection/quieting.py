"""Making rows that nothing has searched yet fit to learn from, with no noise model to go by."""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from magwatch.conditioning.rows import BREAK, MISSING, Mask, Rows, block_means, join, take
from magwatch.detection.noise import converter_step
from magwatch_adapters.samples import Floats

_OUTSTANDING = 8.0
"""A block whose energy lies so many robust deviations above the usual may hold a pass."""
_NEIGHBOURHOOD = 11
"""In blocks. A median over so many follows the drift, but not a pass."""
_STEP = 6.0
"""A level that moves by so many robust deviations from one block to the next has stepped."""
_MOST_CUT = 0.6
"""If more than this share stands out, that is what the noise is like."""


def quieted(rows: Rows, channels: int, block: int) -> tuple[Rows, bool]:
    """A copy with likely passes cut out and faint steps levelled, and whether there were any."""
    rows = join(rows)
    values = rows["values"][:, :channels]
    resolution = np.array([converter_step(column) or 0.0 for column in np.diff(values, axis=0).T])
    loud = _outstanding(values, block, resolution)
    stepped, levels = _steps(block_means(values, block), ~loud, resolution)
    if (loud | stepped).mean() > _MOST_CUT:
        return rows, False
    blocks = np.minimum(np.arange(len(rows)) // block, len(loud) - 1)
    values -= levels[blocks]
    index, cut = np.arange(len(rows)), (loud | stepped)[blocks]
    for column in rows["values"].T:
        column[cut] = np.interp(index[cut], index[~cut], column[~cut])
    rows["flags"][cut] |= MISSING
    rows["flags"][1:][cut[:-1] & ~cut[1:]] |= BREAK
    return rows, bool(cut.any())


def invented_past(rows: Rows, length: int, block: int) -> Rows:
    """Missing rows on a line that leads up to ``rows``, so that a long filter can start at once.

    The line is the same linear function of every channel. What cancels between channels, such as
    the field that a reference shares, then cancels in the past too.
    """
    means = block_means(rows["values"], block)
    rise, first = np.polyfit(np.arange(len(means)), means - means[0], 1)
    strays = means - means[0] - first - rise * np.arange(len(means))[:, None]
    # The first block says where the past ended as far as blocks resemble their neighbours.
    unlike = (np.diff(strays, axis=0) ** 2).sum(axis=0) / (2 * (strays**2).sum(axis=0) + 1e-300)
    level = means[0] - np.clip(1.5 * unlike.min() - 0.5, 0, 1) * strays[0]
    past = take(rows, np.zeros(length, np.intp))
    past["values"] = level + rise / block * (np.arange(-length, 0) - (block - 1) / 2)[:, None]
    past["flags"] = MISSING
    return past


def _outstanding(values: Floats, block: int, resolution: Floats) -> Mask:
    """The blocks in and around those that stray far more than most from their neighbours."""
    means, lag = block_means(values, block), len(values) // block // 3
    bend = np.median(means[2 * lag :] - 2 * means[lag:-lag] + means[: -2 * lag], axis=0)
    index = np.arange(len(values))[:, None] / block
    values = values - bend / 2 * (index / lag) ** 2
    means = block_means(values, block)
    values = values - index * np.median(means[lag:] - means[:-lag], axis=0) / lag
    trend = median_filter(block_means(values, block), (_NEIGHBOURHOOD, 1), mode="mirror")
    energy = block_means((values[: len(trend) * block] - trend.repeat(block, axis=0)) ** 2, block)
    usual = np.median(energy, axis=0)
    spread = 1.5 * np.median(np.abs(energy - usual), axis=0) + 0.05 * usual
    # One step of a coarse converter is no pass.
    loud = (energy > usual + _OUTSTANDING * spread + resolution**2).any(axis=1)
    return np.asarray(binary_dilation(loud, iterations=2))


def _steps(means: Floats, calm: Mask, resolution: Floats) -> tuple[Mask, Floats]:
    """The blocks beside a step between ``calm`` blocks, and the sum of the steps at each block."""
    stepped, jumps = np.zeros(len(means), bool), np.zeros_like(means)
    places = np.flatnonzero(calm)
    if len(places) > 3:
        apart, changes = np.diff(places)[:, None], np.diff(means[places], axis=0)
        changes -= apart * np.median(changes / apart, axis=0)
        usual = 1.5 * np.median(np.abs(changes), axis=0)
        large = (np.abs(changes) > _STEP * usual * np.sqrt(apart) + 1.5 * resolution).any(axis=1)
        jumps[places[1:][large]] = changes[large]
        stepped[places[1:][large]] = stepped[places[:-1][large]] = True
    return stepped, jumps.cumsum(axis=0)
