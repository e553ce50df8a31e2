"""What is fitted to the rows and subtracted from them: passes, and breaks in the level."""

import math
from dataclasses import dataclass, field

import numpy as np

from magwatch.detection.glrt.receivers import Receiver
from magwatch_adapters.samples import Floats

TAIL = 60
"""In time scales: the farthest to either side that a pass counts. Its field is 5·10⁻⁶ there."""


@dataclass(frozen=True, eq=False)
class Pass:
    """One dipole, in units of rows: Σ cᵢ uⁱ / (1 + u²)ᵖ with u = (row − centre) / samples."""

    receiver: Receiver
    centre: float
    samples: float
    """The time scale τ."""
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    angles: Floats = field(default_factory=lambda: np.empty(0))
    """Of the geometry that constrains the coefficients. Without any, they are free."""
    statistic: float = 0.0
    """The χ² that it explains and its neighbours cannot."""
    energy: float = 0.0
    """Of its whitened signal."""
    tail: float = TAIL
    """In time scales: how far to either side it is subtracted."""

    def signal(self, start: int, stop: int) -> Floats:
        """Its share of these rows, shape (rows, channels)."""
        u = (np.arange(start, stop) - self.centre) / self.samples
        return self.receiver.signal(u, self.coefficients) * (np.abs(u) < self.tail)[:, None]

    def unlikeness(self, other: "Pass") -> float:
        """Grows with the hyperbolic distance between the two in centre and time scale."""
        apart = (self.centre - other.centre) ** 2 + (self.samples - other.samples) ** 2
        return apart / (self.samples * other.samples)

    def span(self, scales: float) -> tuple[int, int]:
        """The rows within so many time scales of the closest approach."""
        reach = scales * self.samples
        return math.floor(self.centre - reach) - 1, int(self.centre + reach) + 2


@dataclass(eq=False)
class Break:
    """A row from which on the level differs by an unknown polynomial with so many ``terms``.

    The ``lost`` rows before it are a gap, whose noise is unknown too. ``sizes`` holds the
    polynomial's coefficients, channel by channel, and then the sizes of the gap's modes.
    """

    row: int
    terms: int
    lost: int = 0
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    responses: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    """What a unit of each size adds to the whitened rows from ``row`` on."""
