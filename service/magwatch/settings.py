"""What a detector needs to know about its sensor and its task."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Kind = Literal["scalar", "triaxial", "gradiometer", "tensor"]
Mode = Literal[
    "scalar", "axis", "vector", "modulus", "gradient", "tensor", "invariant1", "invariant2"
]
Positive = Annotated[float, Field(gt=0)]
Vector = tuple[float, float, float]

MODES: dict[Kind, tuple[Mode, ...]] = {
    "scalar": ("scalar",),
    "triaxial": ("vector", "modulus", "scalar", "axis"),
    "gradiometer": ("gradient", "scalar"),
    "tensor": ("tensor", "invariant1", "invariant2"),
}
"""The modes of each kind of sensor; the first is the default."""

INVARIANTS: tuple[Mode, ...] = ("modulus", "invariant1", "invariant2")

DEFAULT_PFA = 1e-5
_WIDEST_BANK = 1000


class DetectorSettings(BaseModel):
    """One sensor and what to look for with it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    id: str = Field(default="sensor", pattern=r"^\w[\w.-]*$", max_length=64)
    """Names the sensor in topics, metrics, file names and alarm ids."""
    kind: Kind = "scalar"
    mode: Mode | None = None
    """The receiver. Each kind has a default."""
    platform: Literal["moving", "fixed"] = "moving"
    range_m: tuple[Positive, Positive]
    """The nearest and farthest distance at closest approach to search."""
    speed_mps: Positive | tuple[Positive, Positive] | None = None
    """Used while navigation gives no speed. On a fixed platform, the target's speed or speeds."""
    rate_hz: Positive | None = None
    """Needed only where samples carry no time."""
    pfa: float | None = Field(default=None, ge=1e-12, le=0.1)
    """False-alarm probability per window, for the maximum over the bank. Default 1e-5."""
    false_alarms_per_hour: Positive | None = None
    """In place of pfa."""
    axis: Literal["bx", "by", "bz"] = "bz"
    """The column that mode axis watches."""
    axes: tuple[Vector, ...] | None = Field(default=None, min_length=1, max_length=3)
    """The sensing directions of bx, by and bz in body axes, one row for each that exists."""
    baseline_m: Vector | None = None
    """A gradiometer's sensor 2 minus its sensor 1, in body axes."""
    positions_m: tuple[Vector, ...] | None = Field(default=None, min_length=4)
    """The triaxial sensors of a tensor array, in body axes."""
    offset_m: Vector = (0.0, 0.0, 0.0)
    """The sensor relative to the navigation antenna, in body axes."""
    layback_m: float = Field(default=0.0, ge=0)
    """How far a towed sensor trails behind that point, along the track."""
    earth_field: Literal["stream", "wmm"] = "stream"
    """With wmm, the World Magnetic Model is subtracted before the rest is learnt."""
    report_above_nt: Positive | None = None
    """A compact anomaly with a higher peak is always reported, whatever the noise."""
    height_m: Positive | None = None
    """The sensor above the ground, seabed or depth of interest. A column agl overrides it."""
    target_moment_am2: Positive | None = None
    """The smallest object of interest. With a height, it gives the swath and the coverage."""

    @property
    def active_mode(self) -> Mode:
        """``mode``, or the default of the kind."""
        return self.mode or MODES[self.kind][0]

    @property
    def speed_span_mps(self) -> tuple[float, float] | None:
        """The lowest and highest configured speed."""
        speed = self.speed_mps
        return (speed, speed) if isinstance(speed, float | int) else speed

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        if self.active_mode not in MODES[self.kind]:
            choices = ", ".join(MODES[self.kind])
            raise ValueError(f"a {self.kind} sensor has no mode {self.mode}; choose from {choices}")
        if self.pfa is not None and self.false_alarms_per_hour is not None:
            raise ValueError("give pfa or false_alarms_per_hour, not both")
        near, far = self.range_m
        slow, fast = self.speed_span_mps or (1.0, 1.0)
        if near > far:
            raise ValueError(f"range_m must list the nearer distance first, not {near:g}, {far:g}")
        if slow > fast:
            raise ValueError(f"speed_mps must list the lower speed first, not {slow:g}, {fast:g}")
        if far * fast > _WIDEST_BANK * near * slow:
            raise ValueError(f"range_m and speed_mps span more than a factor of {_WIDEST_BANK}")
        if self.platform == "moving" and slow != fast:
            raise ValueError("speed_mps can be a range only on a fixed platform")
        if self.report_above_nt and self.kind == "tensor":
            raise ValueError("report_above_nt needs a sensor that reads the field, not a tensor")
        if self.platform == "fixed" and self.speed_mps is None:
            raise ValueError("a fixed platform needs speed_mps, the speed of the target")
        return self

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.active_mode == "gradient" and not any(self.baseline_m or ()):
            raise ValueError("mode gradient needs baseline_m: sensor 2 minus sensor 1, in metres")
        if self.positions_m and np.linalg.matrix_rank(np.diff(self.positions_m, axis=0)) < 2:
            raise ValueError("positions_m lie on one line, which cannot give a tensor")
        if self.axes and np.linalg.matrix_rank(self.axes) < len(self.axes):
            raise ValueError("the rows of axes must be independent directions")
        if self.axes and len(self.axes) < 3 and self.active_mode not in ("vector", "axis"):
            raise ValueError(f"mode {self.active_mode} needs three axes")
        return self
