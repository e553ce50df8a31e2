"""Mode vector: the anomaly along any number of axes."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.glrt.receivers.linear import LinearReceiver
from magwatch.physics.dipole import dipole_field
from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Vector(LinearReceiver):
    """``axes`` has one row for each channel: its direction, times its gain (the paper's Πᵀ)."""

    axes: tuple[tuple[float, ...], ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))

    power = 2.5
    terms = 3
    harmonics = 1
    falloff = 3

    def __post_init__(self) -> None:
        axes = np.asarray(self.axes, float)
        if axes.ndim != 2 or axes.shape[1] != 3:
            raise ValueError(f"axes must have shape (channels, 3), not {axes.shape}")
        object.__setattr__(self, "axes", tuple(map(tuple, axes.tolist())))

    @property
    def channels(self) -> int:
        return len(self.axes)

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        return np.asarray(dipole_field(offset_m, moment_am2) @ np.array(self.axes).T)
