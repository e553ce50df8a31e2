"""The glitch hypotheses: faults that compete with a dipole to explain a trigger."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from magwatch.detection.components import Pass
from magwatch.detection.noise.whitening import Whitener, convolve
from magwatch_adapters.samples import Floats

Kind = Literal["spike", "step", "bend", "noise_burst"]

_LOUD, _QUIET_ROWS = 8.0, 6
"""A burst is a run of changes so many times the noise, which so many quiet rows end."""
_ROUGH = 0.7
"""The share of a burst's energy that lies in its changes from row to row. White noise has 1."""
_MODEL_ERROR = 1e-4
"""The share of an anomaly's energy that its fit usually gets wrong."""
_UNSEEN = 10.0
"""The error is at most so many times the χ² that the fit is seen to leave."""
_LEFT_PER_DEGREE_NT = 0.005
"""Of turn in the field's direction. Adaptive compensation needs a few turns to learn the rest."""


@dataclass(frozen=True)
class Fault:
    """A fault of ``width`` rows from ``row`` on, and the χ² that it explains."""

    kind: Kind
    row: int
    width: int
    statistic: float


def likeliest_glitch(
    white: Floats, whitener: Whitener, start: int, latest: int, *, spikes: bool
) -> Fault:
    """The best spike, step or change of slope from row ``start``, where ``white`` begins, to
    ``latest``. A step may take a few rows, as it does across mended ones."""
    # All is counted backwards from the last row: by the rows that remain for a fault's response.
    count, impulse = min(max(latest - start, 1), len(white)), whitener.impulse[: len(white)].mT
    series = np.zeros((whitener.channels, whitener.channels + 1, len(white)))
    series[:, 1:, : len(impulse)] = impulse.transpose(1, 2, 0)
    series[:, 0] = convolve(impulse, white[::-1, :, None], len(white))[..., 0].T
    step = series.cumsum(axis=2)
    bend = step.cumsum(axis=2)
    shapes: dict[tuple[Kind, int], Floats] = {("bend", 0): bend}
    shapes |= {("step", width): _less_delayed(bend, width + 1) for width in (0, 1, 3)}
    shapes |= {("spike", width): _less_delayed(step, width) for width in (1, 2, 3) if spikes}
    stacked = np.array(list(shapes.values()))
    overlaps, responses = stacked[:, :, 0, -count:], stacked[:, :, 1:]
    early, late = responses[..., :-count], responses[..., -count:]
    energies = np.einsum("scon,sdon->scdn", late, late).cumsum(axis=3)
    energies += np.einsum("scon,sdon->scd", early, early)[..., None]
    statistics = _explained(overlaps, energies)[:, ::-1]
    shape, row = divmod(int(statistics.argmax()), count)
    kind, width = list(shapes)[shape]
    return Fault(kind, start + row, width, float(statistics[shape, row]))


def _less_delayed(series: Floats, rows: int) -> Floats:
    change = series.copy()
    change[..., rows:] -= series[..., :-rows]
    return change


def _explained(overlaps: Floats, energies: Floats) -> Floats:
    """oᵀ E⁻¹ o for o (shapes, channels, rows), by eliminating one channel after another."""
    pivot = energies[:, 0, 0] * (1 + 1e-9)
    explained: Floats = overlaps[:, 0] ** 2 / pivot
    if overlaps.shape[1] == 1:
        return explained
    share = energies[:, 1:, 0] / pivot[:, None]
    return explained + _explained(
        overlaps[:, 1:] - share * overlaps[:, :1],
        energies[:, 1:, 1:] - share[:, :, None] * energies[:, :1, 1:],
    )


def noise_burst(white: Floats, start: int, near: tuple[int, int]) -> Fault | None:
    """The run of loud, rough rows that reaches into the rows ``near``, if there is one."""
    changes = np.zeros(len(white))
    changes[1:] = np.square(white[1:] - white[:-1]).dot(np.full(white.shape[1], 0.5))
    loud = start + (changes > _LOUD**2 / 2).nonzero()[0]
    if len(loud) <= 3:
        return None
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > _QUIET_ROWS) + 1):
        if len(run) > 3 and run[0] < near[1] and run[-1] >= near[0]:
            rows = slice(run[0] - start, run[-1] - start + 1)
            energy = float(np.sum(white[rows] ** 2))
            if changes[rows].sum() > _ROUGH * energy:
                return Fault("noise_burst", int(run[0]), int(np.ptp(run)) + 1, _ROUGH * energy)
    return None


def spill(
    strong: Pass, energy: float, leftover: float, centre: float | Floats, samples: float | Floats
) -> Floats:
    """The statistic that the error of one fit can lend a pass with this centre and time scale.

    It fades like a dipole's field.
    """
    apart = np.maximum(np.abs(centre - strong.centre) - 2 * samples, 0) / strong.samples
    lent: Floats = np.minimum(_MODEL_ERROR * energy / (1 + apart**2) ** 2, _UNSEEN * leftover)
    return lent


def turn_leftover_nt(vector: Floats) -> float:
    """The pass that a compensated platform may leave while its triaxial sensor reads these rows."""
    vector = vector[np.isfinite(vector.dot(np.ones(3)))]
    if not (third := len(vector) // 3):
        return 0.0
    first, last = (np.ones(third).dot(part) / third for part in (vector[:third], vector[-third:]))
    return _LEFT_PER_DEGREE_NT * math.degrees(math.dist(first, last) / (math.hypot(*first) + 1e-9))
