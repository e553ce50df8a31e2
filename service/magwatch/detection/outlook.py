"""What a watch looks like from outside: its trace, and the weakest target that it would find."""

import numpy as np
from scipy.special import chndtr

from magwatch.conditioning.rows import MISSING, flagged, hold
from magwatch.detection.alarms import channel_names
from magwatch.detection.bank import Scale, running_sums, typical_passes
from magwatch.detection.glrt.receivers import Receiver
from magwatch.detection.watch import Watch
from magwatch.detection.windows import Windows, slide
from magwatch.messages import Sensitivity, Trace, rounded
from magwatch_adapters.samples import Floats

_PD = 0.9


def trace(watch: Watch, windows: Windows) -> Trace:
    """``windows`` must hold each scale's latest values at every end."""
    ends, statistics, longest = windows.ends, windows.statistics, watch.pace.longest
    levels = watch.levels(windows)
    first = int(ends[0]) - 17 * longest
    rows, ends = watch.stream.rows[first : int(ends[-1])], ends - first
    values = watch.stream.values(first, first + len(rows))
    sums = running_sums(values - values[0])
    # A line through two means that end before any pass that is still to be subtracted.
    edges = sums[ends - longest * np.array([[17], [11], [5]])]
    older, newer = np.diff(edges, axis=0) / (6 * longest)
    blank = np.where(flagged(rows, MISSING)[ends - 1], np.nan, 1.0)[:, None]
    bank, lowest = statistics / levels * blank, levels.min(axis=1) * blank[:, 0]
    return Trace(
        time=rows["time"][ends - 1],
        anomaly=(values[ends - 1] - values[0] - newer - (newer - older) * 4 / 3) * blank,
        channels=channel_names(watch),
        statistic=bank.max(axis=1) * lowest,
        threshold=lowest,
        bank=bank,
        range_m=np.array([scale.range_m for scale in watch.bank.scales]),
        delay_s=watch.bank.halves.astype(float) * watch.pace.interval_s,
    )


def held(watch: Watch, windows: Windows, before: Windows | None) -> Windows:
    """With each scale's last values, from these windows or those before, where it is not due."""
    due = np.tile(windows.ends[:, None] % [scale.stride for scale in watch.bank.scales] == 0, 2)
    last = np.repeat([0.0, 1.0], len(watch.bank.scales))
    if before and 2 * before.clutter.shape[1] == len(last):
        last = np.append(before.statistics[-1], before.clutter[-1])
    both = hold(np.where(due, np.hstack([windows.statistics, windows.clutter]), np.nan), last)
    return Windows(windows.ends, *np.hsplit(both, 2))


def newest(watch: Watch) -> Windows:
    """The last few windows, unscreened and held."""
    bank = watch.bank
    start = watch.stream.stop - bank.scales[-1].stride
    white = watch.stream.white[start - bank.history :]
    return held(
        watch, slide(bank, white, start, watch.threshold.floors, np.zeros(len(bank.scales))), None
    )


def sensitivities(watch: Watch, levels: Floats) -> list[Sensitivity]:
    """For each scale, the dipole of random orientation that is found nine times in ten."""
    pairs = zip(watch.bank.scales, levels.tolist(), strict=True)
    return [_weakest(watch.bank.receiver, scale, level) for scale, level in pairs]


def _weakest(receiver: Receiver, scale: Scale, level: float) -> Sensitivity:
    coefficients, peaks_nt = typical_passes(receiver, scale.range_m)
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
