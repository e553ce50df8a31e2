"""What each kind of sensor reads in a given field."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from magwatch.lab.simulation._base import NonNegative, Part, generator, rotate, undulation
from magwatch.physics.dipole import dipole_field, dipole_gradient, pack_tensor
from magwatch.settings import Kind, Positive, Vector
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import TENSOR, TRIAXIAL, Floats, Samples


class Fluxgate(Part):
    """The imperfect triaxial sensor that tells a compensator how the platform lies."""

    noise_nt: NonNegative = 0.3
    drift_nt: NonNegative = 3.0
    offset_nt: NonNegative = 30.0
    gain_error: NonNegative = 1e-3
    """The spread of its gains and of the angles between its axes."""
    unit: int = Field(default=0, ge=0)
    """The same unit has the same offsets and gains on every flight."""

    def distort(self, field_nt: Floats, seconds: Floats, seed: int) -> Floats:
        """Its readings but for their white noise, shape (n, 3)."""
        made = generator(self.unit, "fluxgate")
        gain = np.eye(3) + made.normal(0, self.gain_error, (3, 3))
        drift = self.drift_nt * undulation(seconds, (900, 2500, 7000), generator(seed, "warming"))
        return rotate(gain, field_nt) + made.normal(0, self.offset_nt, 3) + drift


class Sensor(Part):
    """The instrument. Vectors are in body axes, as in the detector's settings."""

    kind: Kind = "scalar"
    rate_hz: Positive = 10.0
    baseline_m: Vector = (0.0, 0.0, 1.0)
    """A gradiometer's sensor 2 minus its sensor 1. The track is that of their midpoint."""
    positions_m: tuple[Vector, ...] | None = Field(default=None, min_length=4)
    """Makes a tensor sensor an array of triaxial ones."""
    axes: tuple[Vector, ...] | None = Field(default=None, min_length=1, max_length=3)
    """A triaxial sensor's sensing directions, if they are not the body axes."""
    fluxgate: Fluxgate | None = None
    """Adds bx, by and bz to a scalar sensor."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        for name, kind in (("positions_m", "tensor"), ("axes", "triaxial"), ("fluxgate", "scalar")):
            if getattr(self, name) and self.kind != kind:
                raise ValueError(f"{name} is for a {kind} sensor, not a {self.kind} one")
        return self

    @classmethod
    def of(cls, samples: Samples, known: Self | None = None) -> Self:
        """``known``, or the kind that the columns suggest, at the rate of these samples."""
        steps_s = np.diff(samples.column("time"))
        if not (steps_s > 0).any():
            raise InputError("there are no samples with time stamps")
        rate_hz = float(1 / np.median(steps_s[steps_s > 0]))
        recorded = {name for name, values in samples.columns.items() if np.isfinite(values).any()}
        kinds: tuple[Kind, ...] = ("gradiometer", "tensor", "scalar", "triaxial")
        candidates = [known] if known else [cls(kind=kind) for kind in kinds]
        for sensor in candidates:
            if recorded.issuperset(sensor.channels):
                return sensor.model_copy(update={"rate_hz": rate_hz})
        needed = ", or ".join(" ".join(sensor.channels) for sensor in candidates)
        raise InputError(f"needs the columns {needed}")

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of its columns, without the fluxgate's."""
        if self.positions_m:
            numbers = range(1, len(self.positions_m) + 1)
            return tuple(f"{axis}{number}" for number in numbers for axis in TRIAXIAL)
        if self.axes:
            return TRIAXIAL[: len(self.axes)]
        totals = ("f",) if self.kind == "scalar" else ("f1", "f2")
        return {"triaxial": TRIAXIAL, "tensor": TENSOR}.get(self.kind, totals)

    @property
    def reads_total_field(self) -> bool:
        return self.kind in ("scalar", "gradiometer")

    @property
    def reads_gradient(self) -> bool:
        return self.kind == "tensor" and not self.positions_m

    def dipole(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        """A dipole's field at each head, (n, heads, 3), or its gradient, (n, 3, 3).

        Both arguments have shape (n, 3) and are in body axes, as is the result.
        """
        if self.reads_gradient:
            return dipole_gradient(offset_m, moment_am2)
        return dipole_field(offset_m[:, None] + self._heads_m, moment_am2[:, None])

    def read(self, ambient_nt: Floats, dipoles: Floats | None = None) -> Floats:
        """The channels, (n, channels), in a uniform field (n, 3) plus a sum of ``dipole``s."""
        rows = len(ambient_nt)
        if self.reads_gradient:
            return np.zeros((rows, len(TENSOR))) if dipoles is None else pack_tensor(dipoles)
        field = np.repeat(ambient_nt[:, None], len(self._heads_m), axis=1)
        if dipoles is not None:
            field += dipoles
        if self.reads_total_field:
            return np.asarray(np.linalg.norm(field, axis=2))
        if self.axes:
            return rotate(np.array(self.axes), field[:, 0])
        return field.reshape(rows, len(self.channels))

    def anomaly(self, ambient_nt: Floats, dipoles: Floats) -> Floats:
        """What ``dipoles`` add to the channels."""
        return self.read(ambient_nt, dipoles) - self.read(ambient_nt)

    @property
    def _heads_m(self) -> Floats:
        if self.kind == "gradiometer":
            return np.outer([-0.5, 0.5], self.baseline_m)
        return np.array(self.positions_m or [(0.0, 0.0, 0.0)])
