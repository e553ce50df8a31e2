"""The glitch hypotheses: faults that compete with a dipole to explain a trigger."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from magwatch.detection.components import Pass
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

Kind = Literal["spike", "step", "bend", "noise_burst"]

_LOUD, _QUIET_ROWS = 8.0, 6
"""A burst is a run of changes so many times the noise, which so many quiet rows end."""
_ROUGH = 0.7
"""The share of a burst's energy that lies in its changes from row to row. White noise has 1."""


_MODEL_ERROR, _WORST_ERROR = 1e-4, 1e-3
"""The share of an anomaly's energy that its fit usually gets wrong, and at worst."""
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
    channels = whitener.channels
    impulse = np.zeros((len(white), channels, channels))
    impulse[: whitener.memory] = whitener.impulse[: len(white)].mT
    step = (impulse * whitener.sigma[:, None]).cumsum(axis=0)
    bend = step.cumsum(axis=0)
    shapes: dict[tuple[Kind, int], Floats] = {("bend", 0): bend}
    shapes |= {("step", width): _less_delayed(bend, width + 1) for width in (0, 1, 3)}
    shapes |= {("spike", width): _less_delayed(step, width) for width in (1, 2, 3) if spikes}
    responses, count = np.stack(list(shapes.values())), max(latest - start, 1)

    size = 2 ** (len(white) + count - 1).bit_length()
    spectra = np.einsum(
        "sfco,fo->sfc", np.fft.rfft(responses, size, 1).conj(), np.fft.rfft(white, size, 0)
    )
    overlaps = np.fft.irfft(spectra, size, 1)[:, : min(count, len(white))]
    energies = (responses @ responses.mT).cumsum(axis=1)[:, ::-1][:, :count]
    if channels == 1:
        statistics = overlaps[..., 0] ** 2 / energies[..., 0, 0]
    else:
        energies = energies * (1 + 1e-9 * np.eye(channels))
        statistics = np.vecdot(overlaps, np.linalg.solve(energies, overlaps[..., None])[..., 0])
    shape, row = map(int, np.unravel_index(statistics.argmax(), statistics.shape))
    kind, width = list(shapes)[shape]
    return Fault(kind, start + row, width, float(statistics[shape, row]))


def _less_delayed(response: Floats, rows: int) -> Floats:
    return np.asarray(response - np.concatenate([0 * response[:rows], response[:-rows]]))


def noise_burst(white: Floats, start: int, near: tuple[int, int]) -> Fault | None:
    """The run of loud, rough rows that reaches into the rows ``near``, if there is one."""
    changes = (np.diff(white, axis=0, prepend=white[:1]) ** 2).sum(axis=1) / 2
    loud = start + np.flatnonzero(changes > _LOUD**2 / 2)
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > _QUIET_ROWS) + 1):
        if len(run) > 3 and run[0] < near[1] and run[-1] >= near[0]:
            rows = slice(run[0] - start, run[-1] - start + 1)
            energy = float(np.sum(white[rows] ** 2))
            if changes[rows].sum() > _ROUGH * energy:
                return Fault("noise_burst", int(run[0]), int(np.ptp(run)) + 1, _ROUGH * energy)
    return None


def spill(strong: Pass, energy: float, weak: Pass) -> float:
    """The statistic that the error of one fit can lend another. It fades like a dipole's field."""
    apart = max(abs(strong.centre - weak.centre) - 2 * weak.samples, 0) / strong.samples
    return _MODEL_ERROR * energy / (1 + apart**2) ** 2


def spill_reach(energy: float, level: float) -> float:
    """The time scales from its centre within which that error can exceed a level."""
    return float((_WORST_ERROR * energy / level) ** 0.25)


def turn_leftover_nt(vector: Floats) -> float:
    """The pass that a compensated platform may leave while its triaxial sensor reads these rows."""
    vector = vector[np.isfinite(vector).all(axis=1)]
    if len(vector) < 3:
        return 0.0
    first, _, last = (third.mean(axis=0) for third in np.array_split(vector, 3))
    turned = np.linalg.norm(last - first) / (np.linalg.norm(first) + 1e-9)
    return float(_LEFT_PER_DEGREE_NT * np.degrees(turned))
