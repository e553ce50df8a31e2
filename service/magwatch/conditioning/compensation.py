"""The platform's own field, as its total-field sensor sees it.

With B the Earth's field in body axes, the platform adds p + M B + E dB/dt: a permanent, an
induced and an eddy-current part. A total-field sensor sees the component along B. This is the
model of Tolles and Lawson, with B measured by a fluxgate.
"""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from magwatch.conditioning.rows import transform
from magwatch.settings import Vector
from magwatch_adapters.samples import Floats

Matrix = tuple[Vector, Vector, Vector]


class Compensation(BaseModel):
    """The coefficients of one installation, in its fluxgate's axes."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    version: Literal[1] = 1
    permanent_nt: Vector
    """p."""
    induced: Matrix
    """M, in nT per nT."""
    eddy_s: Matrix
    """E, in nT per nT/s."""
    fluxgate_gain: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """B = gain (reading − offset)."""
    fluxgate_offset_nt: Vector = (0.0, 0.0, 0.0)

    def earth_field(self, flux_nt: Floats) -> Floats:
        """B from the fluxgate's readings, shape (n, 3)."""
        return transform(self.fluxgate_gain, flux_nt - self.fluxgate_offset_nt)

    def platform_field(self, flux_nt: Floats, interval_s: float) -> Floats:
        """The platform's share of the total field at rows 1 to n − 2 of ``flux_nt``, in nT.

        Each value depends on three rows only. It is NaN where one of them is, or where the
        fluxgate reads no field.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            direction, field, rate = direction_and_rate(self.earth_field(flux_nt), interval_s)
            own = transform(self.induced, field) + transform(self.eddy_s, rate) + self.permanent_nt
            share: Floats = (direction * own).sum(axis=1)
        return share


def direction_and_rate(field_nt: Floats, interval_s: float) -> tuple[Floats, Floats, Floats]:
    """B / |B|, B and dB/dt at rows 1 to n − 2, the last by central differences."""
    inner = field_nt[1:-1]
    strength = np.linalg.norm(inner, axis=1, keepdims=True)
    direction = inner / np.where(strength > 0, strength, np.nan)
    return direction, inner, (field_nt[2:] - field_nt[:-2]) / (2 * interval_s)
