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

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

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
            earth = direction_and_rate(self.earth_field(flux_nt), interval_s)
            total: Floats = platform_shares(self, *earth).sum(axis=1)
        return total


def platform_shares(
    compensation: Compensation, direction: Floats, field_nt: Floats, rate: Floats
) -> Floats:
    """What p + M B and what E dB/dt add to the total field, shape (n, 2)."""
    steady = transform(compensation.induced, field_nt) + compensation.permanent_nt
    eddy = transform(compensation.eddy_s, rate)
    return np.column_stack([(direction * part).sum(axis=1) for part in (steady, eddy)])


def direction_and_rate(field_nt: Floats, interval_s: float) -> tuple[Floats, Floats, Floats]:
    """B / |B|, B and dB/dt at rows 1 to n − 2, the last by central differences."""
    inner = field_nt[1:-1]
    strength = np.linalg.norm(inner, axis=1, keepdims=True)
    direction = inner / np.where(strength > 0, strength, np.nan)
    return direction, inner, (field_nt[2:] - field_nt[:-2]) / (2 * interval_s)
