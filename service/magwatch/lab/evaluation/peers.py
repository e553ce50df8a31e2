"""The detectors in common use, each with a grid of settings to be tuned over.

A candidate maps an evenly sampled total field to a statistic of the same length, centred on what
it responds to. All filter without phase shift, and so look further ahead than a live detector
can. Scales are in samples, and τ in the name of a setting is their geometric mean.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, hilbert, oaconvolve, sosfiltfilt

from magwatch_adapters.samples import Floats

Candidate = tuple[str, Callable[[Floats], Floats]]


def basis_functions(shortest: float, longest: float) -> Iterator[Candidate]:
    """Classic orthonormal-basis detection over a bank of time scales, after a high-pass.

    The three functions are orthonormal in white noise, with the trend taken out of each window.
    Each scale's energy is divided by its median, so that red noise favours none.
    """
    steps = int(np.ceil(np.log(longest / shortest) / np.log(1.35)))
    bank = np.geomspace(shortest, longest, steps + 1)
    counts = sorted({1, (len(bank) + 1) // 2, len(bank)})
    for corner, reach, count in product((0.02, 0.1, 0.4), (1, 1.5, 2.5, 4), counts):
        band = _band(corner / np.sqrt(shortest * longest), np.inf)
        filters = [_orthonormal(scale, reach) for scale in bank[:count]]
        tuning = f"above {corner:g} / τ, window ±{reach:g} scales, {count} of {len(bank)} scales"
        yield tuning, partial(_bank_energy, band, filters)


def sta_lta(shortest: float, longest: float) -> Iterator[Candidate]:
    """ObsPy's classic and recursive STA/LTA after a band-pass. Needs the peers extra."""
    from obspy.signal.trigger import classic_sta_lta, recursive_sta_lta

    middle = np.sqrt(shortest * longest)
    triggers = {"classic": classic_sta_lta, "recursive": recursive_sta_lta}
    corners = (0.07, 0.14, 0.2, 0.28, 0.4, 0.56)
    grid = product(triggers, corners, (3, 8, np.inf), (0.5, 1.5, 3), (6, 10, 30))
    for name, corner, width, short, long in grid:
        band = _band(corner / middle, width)
        spans = max(round(short * middle), 1), round(long * middle) + 2
        tuning = f"{name}, {corner:g} to {corner * width:g} / τ, STA {short:g} τ, LTA {long:g} τ"
        yield tuning, partial(_trigger_ratio, triggers[name], band, spans)


def analytic_signal(shortest: float, longest: float) -> Iterator[Candidate]:
    """The amplitude |∂F/∂x + i H(∂F/∂x)| that survey software picks; H is the Hilbert transform.

    The slope is smoothed by a Gaussian, and a wider Gaussian of it is taken off as the regional.
    """
    middle = np.sqrt(shortest * longest)
    for width, wider in product((0.1, 0.2, 0.4), (2, 5, 15, 50)):
        tuning = f"smoothed over {width:g} τ, less the regional over {wider * width:g} τ"
        yield tuning, partial(_envelope, width * middle, wider * width * middle)


def _envelope(width: float, regional: float, total_nt: Floats) -> Floats:
    if len(total_nt) < 2:
        return np.zeros(len(total_nt))
    slope = np.gradient(total_nt)
    local = gaussian_filter1d(slope, width) - gaussian_filter1d(slope, regional)
    # Mirrored, because the transform is circular and would ring at a jump between the ends.
    return np.asarray(np.abs(hilbert(np.concatenate([local, local[::-1]])))[: len(local)])


def _band(low: float, width: float) -> Floats:
    """From ``low`` cycles a sample to ``width`` times that, or to the Nyquist frequency."""
    low = min(low, 0.4)
    edges, kind = ((low, low * width), "bandpass") if low * width < 0.5 else (low, "highpass")
    return np.asarray(butter(2, edges, kind, fs=1, output="sos"))


def _orthonormal(scale: float, reach: float) -> Floats:
    half = max(round(reach * scale), 3)
    u = np.arange(-half, half + 1) / scale
    anderson = np.vander(u, 3) / (1 + u[:, None] ** 2) ** 2.5
    return np.linalg.qr(np.hstack([np.vander(u, 2), anderson])).Q[:, -3:].T


def _bank_energy(band: Floats, bank: list[Floats], total_nt: Floats) -> Floats:
    passed, best = sosfiltfilt(band, total_nt), np.zeros(len(total_nt))
    for filters in bank:
        padded = np.pad(passed, filters.shape[1] // 2, mode="reflect", reflect_type="odd")
        energy = np.square(oaconvolve(padded[None], filters, axes=1, mode="valid")).sum(axis=0)
        best = np.maximum(best, energy / (np.median(energy) or 1.0))
    return best


def _trigger_ratio(
    trigger: Callable[[Floats, int, int], Floats],
    band: Floats,
    spans: tuple[int, int],
    total_nt: Floats,
) -> Floats:
    short, long = spans
    ratio = trigger(sosfiltfilt(band, total_nt), short, min(long, len(total_nt)))
    return np.roll(np.nan_to_num(ratio), -(short // 2))
