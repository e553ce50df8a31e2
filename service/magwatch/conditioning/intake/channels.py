"""From a sensor's columns to the channels that its mode watches."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from magwatch.conditioning.rows import Mask, transform
from magwatch.physics.dipole import pack_tensor, unpack_tensor
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import TENSOR, TRIAXIAL, Floats

_WEAKEST_EARTH_FIELD_NT = 10_000.0


def sensor_columns(settings: DetectorSettings) -> tuple[str, ...]:
    """The columns that every sample must have."""
    if settings.kind == "scalar":
        return ("f",)
    if settings.kind == "gradiometer":
        return ("f1", "f2")
    if settings.kind == "tensor":
        sensors = range(1, len(settings.positions_m or ()) + 1)
        return tuple(f"{axis}{number}" for number in sensors for axis in TRIAXIAL) or TENSOR
    if settings.active_mode == "axis":
        return (settings.axis,)
    return TRIAXIAL[: len(settings.axes or TRIAXIAL)]


@dataclass(frozen=True)
class Channels:
    """The channels of one sensor.

    On a moving platform, 0.01° of attitude error moves 9 nT between the axes, and even the
    component along the Earth's field feels it at second order. The total field feels nothing, so
    mode vector watches it in place of the axis ``replaced``.
    """

    settings: DetectorSettings
    columns: tuple[str, ...]
    replaced: int | None = None
    compensated: bool = False
    """Whether the platform's field can be subtracted, which takes three axes that work."""

    @classmethod
    def working(cls, settings: DetectorSettings, dead: Mask, *, fluxgate: bool) -> "Channels":
        """Those of the sensor that is left without its dead columns; all, if no mode suits it.

        The columns of a ``fluxgate`` come last in ``dead``.
        """
        columns = sensor_columns(settings)
        alive = ~dead[: len(columns)]
        compensated = fluxgate and not dead[-3:].any()
        if alive.all() or not alive.any():
            return cls(settings, columns, compensated=compensated)
        changes: dict[str, object] = {}
        if settings.kind == "gradiometer":
            changes = {"kind": "scalar", "mode": "scalar"}
        elif settings.kind == "triaxial":
            axes = tuple(compress(settings.axes or map(tuple, np.eye(3)), alive))
            changes = {"mode": "vector", "axes": axes}
        elif not settings.positions_m:
            changes = {"mode": "tensor"}
        else:
            whole = np.asarray(alive.reshape(-1, 3).all(axis=1))
            positions, alive = tuple(compress(settings.positions_m, whole)), whole.repeat(3)
            if len(positions) > 2 and np.linalg.matrix_rank(np.diff(positions, axis=0)) > 1:
                changes = {"positions_m": positions}
        kept = tuple(compress(columns, alive)) if changes else columns
        return cls(settings.model_copy(update=changes), kept, compensated=compensated)

    def at(self, field_nt: Floats) -> "Channels":
        """The channels of a triaxial sensor whose first reading is ``field_nt``."""
        share = np.abs(field_nt) / max(float(np.linalg.norm(field_nt)), 1.0)
        moving = self.settings.active_mode == "vector" and self.settings.platform == "moving"
        if not (moving and np.linalg.norm(field_nt) > _WEAKEST_EARTH_FIELD_NT):
            return self
        return replace(self, replaced=2 if share[2] > 0.3 else int(share.argmax()))

    @property
    def names(self) -> tuple[str, ...]:
        if self.replaced is not None:
            return (*(TRIAXIAL[axis] for axis in self._kept), "f")
        if self.settings.active_mode == "scalar":
            return ("f",)
        if self.settings.active_mode == "gradient":
            return ("f2 − f1", "mean")
        return (
            TENSOR if self.settings.kind == "tensor" and self.settings.positions_m else self.columns
        )

    @property
    def in_body_axes(self) -> bool:
        """Whether there are too few components to be turned by the attitude."""
        return len(self.names) < {"vector": 3, "tensor": 5}.get(self.settings.active_mode, 0)

    def axes(self, field_nt: Floats) -> Floats:
        """The direction that each channel of mode vector senses, where the field is this."""
        if self.replaced is not None:
            return np.vstack(
                [np.eye(3)[self._kept], field_nt / max(float(np.linalg.norm(field_nt)), 1.0)]
            )
        return np.eye(3) if len(self.names) == 3 else np.array(self.settings.axes)

    def vector(self, readings: Floats, rotation: Floats | None) -> Floats | None:
        """A triaxial sensor's field in world axes; None where the mode has no three axes."""
        if self.settings.kind != "triaxial" or readings.shape[1] < 3:
            return None
        if self.settings.axes:
            readings = transform(np.linalg.inv(self.settings.axes), readings)
        return readings if rotation is None else transform(rotation, readings)

    def of_vector(self, field_nt: Floats) -> Floats:
        """The channels that follow from the whole field, (n, 3) in world axes."""
        total = np.sqrt(np.vecdot(field_nt, field_nt))[:, None]
        if self.replaced is not None:
            return np.hstack([field_nt[:, self._kept], total])
        if self.settings.active_mode == "gradient":
            return np.hstack([np.zeros_like(total), total])
        return total if self.settings.active_mode == "scalar" else field_nt

    def of_earth(self, field_nt: Floats, rotation: Floats | None) -> Floats:
        """What the channels make of a uniform field, (n, 3) in world axes. Not for a tensor."""
        settings = self.settings
        columns = sensor_columns(settings)
        if settings.kind != "triaxial" or len(columns) == 3:
            return self.of_vector(field_nt)
        # Fewer than three axes cannot be turned into the world's, so the field is turned instead.
        directions = dict(zip(TRIAXIAL, np.eye(3), strict=True))
        directions.update(zip(TRIAXIAL, np.array(settings.axes or ()), strict=False))
        axes = [directions[name] for name in columns]
        return transform(axes, field_nt if rotation is None else transform(rotation.mT, field_nt))

    def of_readings(self, readings: Floats, rotation: Floats | None) -> Floats:
        """The channels of a sensor that gives no ``vector``."""
        if self.settings.kind == "gradiometer":
            first, second = readings.T
            return np.column_stack([second - first, (first + second) / 2])[:, -len(self.names) :]
        if self.settings.kind != "tensor":
            return readings
        if self.settings.positions_m:
            readings = transform(_array_to_tensor(np.array(self.settings.positions_m)), readings)
        if rotation is None or self.settings.active_mode != "tensor" or self.in_body_axes:
            return readings
        return pack_tensor(rotation @ unpack_tensor(readings) @ rotation.mT)

    @property
    def _kept(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.replaced]


def _array_to_tensor(positions_m: Floats) -> Floats:
    """Least squares for the gradient. A flat array will do: symmetry fills the rest."""
    spread = positions_m - positions_m.mean(axis=0)
    design = np.einsum("cij,sj->sic", unpack_tensor(np.eye(5)), spread)
    return np.linalg.pinv(design.reshape(-1, 5))
