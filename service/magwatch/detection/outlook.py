"""What a watch looks like from outside: its trace, and the weakest target that it would find."""

from functools import lru_cache

import numpy as np
from scipy.special import chndtr

from magwatch.conditioning.rows import MISSING, Indices, flagged
from magwatch.detection.alarms import channel_names
from magwatch.detection.bank import Scale, running_sums
from magwatch.detection.receivers import Receiver
from magwatch.detection.watch import Watch
from magwatch.messages import Sensitivity, Trace, rounded
from magwatch_adapters.samples import Floats

_PD = 0.9


def trace(watch: Watch, ends: Indices, statistics: Floats) -> Trace:
    """``statistics`` (ends, scales) must hold each scale's latest value."""
    longest, levels = watch.pace.longest, watch.threshold.levels
    first = int(ends[0]) - 15 * longest
    rows, ends = watch.stream.rows[first : int(ends[-1])], ends - first
    values = watch.stream.values(first, first + len(rows))
    sums = running_sums(values - values[0])
    # A line through two means that end before a pass could have begun.
    edges = sums[ends - longest * np.array([[15], [9], [3]])]
    older, newer = np.diff(edges, axis=0) / (6 * longest)
    blank = np.where(flagged(rows, MISSING)[ends - 1], np.nan, 1.0)[:, None]
    nearest = (statistics / levels).argmax(axis=1)
    return Trace(
        time=rows["time"][ends - 1],
        anomaly=(values[ends - 1] - values[0] - 2 * newer + older) * blank,
        channels=channel_names(watch),
        statistic=statistics[np.arange(len(ends)), nearest] * blank[:, 0],
        threshold=levels[nearest] * blank[:, 0],
        bank=statistics / levels * blank,
        range_m=np.array([scale.range_m for scale in watch.bank.scales]),
        delay_s=watch.bank.halves * watch.pace.interval_s,
    )


def latest_statistics(watch: Watch) -> Floats:
    """The exact statistic of each scale's newest window."""
    bank, stop = watch.bank, watch.stream.stop
    origin = stop - bank.span - bank.scales[-1].stride
    sums = running_sums(watch.stream.white[origin:])
    newest = [s.reduce(sums, np.array([stop - stop % s.stride - origin])) for s in bank.scales]
    return np.concatenate([s.cone.statistic(z) for s, z in zip(bank.scales, newest, strict=True)])


def sensitivities(watch: Watch) -> list[Sensitivity]:
    """For each scale, the dipole of random orientation that is found nine times in ten."""
    pairs = zip(watch.bank.scales, watch.threshold.levels.tolist(), strict=True)
    return [_weakest(watch.bank.receiver, scale, level) for scale, level in pairs]


def _weakest(receiver: Receiver, scale: Scale, level: float) -> Sensitivity:
    coefficients, peaks_nt = _typical_passes(receiver, scale.range_m)
    energies = ((coefficients @ scale.factor.T) ** 2).sum(axis=1)
    # Fitting time, range and angles gains about what four degrees of freedom would.
    needed = np.geomspace(level / 8, 8 * level, 40)
    chances = 1 - chndtr(level, 4, needed)

    def size_for(unit_energies: Floats) -> float:
        gains = np.geomspace(level / 8 / unit_energies.max(), 8 * level / unit_energies.min(), 60)
        found = np.interp(gains[:, None] * unit_energies, needed, chances).mean(axis=1)
        return float(np.exp(np.interp(_PD, found, np.log(gains)) / (2 * receiver.degree)))

    return Sensitivity(
        range_m=rounded(scale.range_m),
        peak_nt=rounded(size_for(energies / peaks_nt ** (2 * receiver.degree))),
        moment_am2=rounded(size_for(energies)),
    )


@lru_cache(maxsize=256)
def _typical_passes(receiver: Receiver, range_m: float) -> tuple[Floats, Floats]:
    return receiver.typical_passes(range_m)
