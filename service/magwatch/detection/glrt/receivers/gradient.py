"""Mode gradient: two displaced total-field sensors."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.glrt.receivers.base import NODES, Source, track
from magwatch.detection.glrt.receivers.linear import LinearReceiver
from magwatch.detection.glrt.receivers.scalar import TYPICAL_FIELD
from magwatch.physics.dipole import dipole_field, pack_tensor
from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Gradient(LinearReceiver):
    """The channels are f2 − f1 and the mean of the two. Range counts from between the sensors.

    Each sensor reads ĥᵀ K m, with K symmetric and traceless. The direction ĥ of the Earth's field
    is not known, so the sources are the five components of K, which hold for every ĥ.
    """

    baseline_m: tuple[float, float, float]

    power = 3.5
    terms = 5
    harmonics = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "baseline_m", tuple(np.asarray(self.baseline_m, float).tolist()))

    @property
    def channels(self) -> int:
        return 2

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        range_m = float(np.linalg.norm(offset_m, axis=-1).min())
        first, second = (dipole_field(offset_m + at, moment_am2) for at in self._sensors(range_m))
        return _channels(first @ TYPICAL_FIELD, second @ TYPICAL_FIELD)

    def responses(self, frames: Floats, range_m: float) -> Floats:
        offsets = range_m * track(NODES, np.eye(3))
        first, second = (
            pack_tensor(
                dipole_field((offsets + (at @ frames)[:, None])[..., None, :], np.eye(3))
            ).mT
            for at in self._sensors(range_m)
        )
        return _channels(first, second)

    def describe(self, coefficients: Floats, angles: Floats, range_m: float) -> Source:
        difference, mean = self.signal(np.linspace(-2, 2, 201), coefficients).T
        return Source(float((np.abs(mean) + np.abs(difference) / 2).max()))

    def _peak_nt(self, field_nt: Floats) -> Floats:
        peak: Floats = np.abs(field_nt @ TYPICAL_FIELD).max(axis=-1)
        return peak

    def _sensors(self, range_m: float) -> tuple[Floats, Floats]:
        """Nearer than one baseline, a sensor could touch the target: the baseline then shrinks."""
        half = np.array(self.baseline_m) / 2 * min(1.0, range_m / np.linalg.norm(self.baseline_m))
        return -half, half


def _channels(first: Floats, second: Floats) -> Floats:
    return np.stack([second - first, (first + second) / 2], axis=-1)
