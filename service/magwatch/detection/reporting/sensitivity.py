"""The weakest dipole that the search would find."""

import numpy as np
from scipy.special import chndtr

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank.templates import Bank, typical_passes
from magwatch.detection.cfar.local_power import LocalPower
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.line import Line
from magwatch_adapters.samples import Floats

_PD = 0.9


def weakest(bank: Bank, levels: Floats) -> Floats:
    """Peak and moment of the dipole of random orientation that is found nine times in ten.

    Shape (2, templates), at these thresholds.
    """
    degree, sizes = bank.receiver.degree, []
    for template, level in zip(bank.templates, levels.tolist(), strict=True):
        coefficients, peaks_nt = typical_passes(bank.receiver, template.range_m)
        energies = ((coefficients @ template.factor.T) ** 2).sum(axis=1)
        # Fitting time, range and angles gains about what four degrees of freedom would.
        needed = np.geomspace(level / 8, 8 * level, 40)
        chances = 1 - chndtr(level, 4, needed)
        for unit in (energies / peaks_nt ** (2 * degree), energies):
            gains = np.geomspace(level / 8 / unit.max(), 8 * level / unit.min(), 60)
            found = np.interp(gains[:, None] * unit, needed, chances).mean(axis=1)
            sizes.append(np.exp(np.interp(_PD, found, np.log(gains)) / (2 * degree)))
    return np.reshape(sizes, (-1, 2)).T


def thresholds(line: Line, threshold: Threshold, ends: Indices) -> tuple[Floats, Floats]:
    """Statistic and threshold of the windows with these ends. All have shape (rows, templates)."""
    matched = line.matched(int(ends.min()) - 1)
    statistics, columns, zs = [], [], []
    for index, (template, column) in enumerate(zip(line.bank.templates, ends.T, strict=True)):
        columns.append(column - (column - column[0]) % template.pool)
        zs.append(matched.reduce(index, columns[-1]))
        statistics.append(template.cone.estimate(zs[-1], threshold.screen[index] / 4))
    each = np.arange(len(zs)).repeat(len(ends))
    local = LocalPower.around(matched, each, np.hstack(columns), np.vstack(zs), causal=True)
    levels = threshold.levels[each] * threshold.power(each, local)
    return np.transpose(statistics), levels.reshape(-1, len(ends)).T
