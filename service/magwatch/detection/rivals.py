"""The faults that compete with a dipole to explain an excess."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from magwatch.detection.stream import Stream


@dataclass(frozen=True)
class Rival:
    """A fault from ``row`` on, and the energy that it explains."""

    kind: Literal["spike", "step", "bend"]
    row: int
    width: int
    statistic: float


def best_rival(stream: Stream, start: int, stop: int, *, spikes: bool) -> Rival:
    """The likeliest short spike, step or change of slope in these rows, on any channels."""
    white, channels = stream.white[start:stop], stream.whitener.channels
    impulse = np.zeros((len(white), channels, channels))
    impulse[: stream.whitener.memory] = stream.whitener.impulse[: len(white)]
    step = (impulse * stream.whitener.sigma[:, None]).cumsum(axis=0)
    boxes = [
        step - np.concatenate([0 * step[:width], step[:-width]]) for width in (1, 2, 3) if spikes
    ]
    responses = np.stack([*boxes, step, step.cumsum(axis=0)])

    size = 2 ** (2 * len(white) - 1).bit_length()
    spectra = np.einsum(
        "sfco,fo->sfc", np.fft.rfft(responses, size, 1).conj(), np.fft.rfft(white, size, 0)
    )
    overlaps = np.fft.irfft(spectra, size, 1)[:, : len(white)]
    energies = (responses @ responses.mT).cumsum(axis=1)[:, ::-1]
    energies = energies * (1 + 1e-9 * np.eye(channels))
    statistics = np.vecdot(overlaps, np.linalg.solve(energies, overlaps[..., None])[..., 0])

    shape, row = map(int, np.unravel_index(statistics.argmax(), statistics.shape))
    statistic = float(statistics[shape, row])
    if shape < len(boxes):
        return Rival("spike", start + row, shape + 1, statistic)
    return Rival("step" if shape == len(boxes) else "bend", start + row, 0, statistic)
