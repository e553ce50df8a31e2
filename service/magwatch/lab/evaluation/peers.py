"""The two detectors in common use, each with a grid of settings to be tuned over.

A candidate maps an evenly sampled total field to a statistic of the same length, centred on what
it responds to. Both may look ahead, which a live detector cannot.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.signal import butter, oaconvolve, sosfilt

from magwatch_adapters.samples import Floats

Candidate = tuple[str, Callable[[Floats], Floats]]


def basis_functions(shortest: float, longest: float) -> Iterator[Candidate]:
    """Classic orthonormal-basis detection over a bank of time scales, given in samples.

    The three functions are orthonormal in white noise, with a polynomial trend taken out of each
    window. Each scale's energy is divided by its median, so that red noise favours none.
    """
    steps = int(np.ceil(np.log(longest / shortest) / np.log(1.35)))
    bank = np.geomspace(shortest, longest, steps + 1)
    counts = sorted({max(len(bank) * thirds // 3, 1) for thirds in (1, 2, 3)})
    for reach, degree, count in product((1.5, 2.5, 4.0), (1, 2, 4), counts):
        filters = [_orthonormal(scale, reach, degree) for scale in bank[:count]]
        tuning = f"window ±{reach:g} τ, trend of degree {degree}, {count} of {len(bank)} scales"
        yield tuning, partial(_bank_energy, filters)


def sta_lta(shortest: float, longest: float) -> Iterator[Candidate]:
    """ObsPy's classic and recursive STA/LTA after a band-pass. Needs the peers extra."""
    from obspy.signal.trigger import classic_sta_lta, recursive_sta_lta

    middle = np.sqrt(shortest * longest)
    triggers = {"classic": classic_sta_lta, "recursive": recursive_sta_lta}
    grid = product(triggers, (0.07, 0.14, 0.28), (2, 4, 8), (0.5, 1.5, 4), (10, 30, 100))
    for name, corner, width, short, long in grid:
        low = min(corner / middle, 0.2)
        band = butter(2, (low, min(low * width, 0.45)), "bandpass", fs=1, output="sos")
        spans = max(round(short * middle), 1), round(long * middle) + 2
        tuning = f"{name}, {corner:g}-{corner * width:g} / τ, STA {short:g} τ, LTA {long:g} τ"
        yield tuning, partial(_trigger_ratio, triggers[name], band, spans)


def _orthonormal(scale: float, reach: float, degree: int) -> Floats:
    half = max(round(reach * scale), degree + 2)
    u = np.arange(-half, half + 1) / scale
    anderson = np.vander(u, 3) / (1 + u[:, None] ** 2) ** 2.5
    return np.linalg.qr(np.hstack([np.vander(u, degree + 1), anderson])).Q[:, -3:].T


def _bank_energy(bank: list[Floats], total_nt: Floats) -> Floats:
    best = np.zeros(len(total_nt))
    for filters in bank:
        padded = np.pad(total_nt, filters.shape[1] // 2, mode="reflect", reflect_type="odd")
        energy = np.square(oaconvolve(padded[None], filters, axes=1, mode="valid")).sum(axis=0)
        best = np.maximum(best, energy / np.median(energy))
    return best


def _trigger_ratio(
    trigger: Callable[[Floats, int, int], Floats],
    band: Floats,
    spans: tuple[int, int],
    total_nt: Floats,
) -> Floats:
    short, long = spans
    ratio = trigger(sosfilt(band, total_nt), short, min(long, len(total_nt)))
    ringing = np.square(sosfilt(band, np.eye(1, long)[0]))
    delay = short / 2 + np.average(np.arange(long), weights=ringing)
    return np.roll(np.nan_to_num(ratio), -round(delay))
