"""What lies under a survey: geology, and objects at places on the map."""

from typing import Literal

import numpy as np

from magwatch.lab.simulation._base import NonNegative, Part
from magwatch.lab.simulation._route import Places
from magwatch.messages import Position
from magwatch.settings import Positive, Vector
from magwatch_adapters.samples import Floats

Shape = Literal["point", "extended", "linear"]

_WAVES = 192
_HIGHEST_WAVENUMBER = 12.0
"""Over the depth. Upward continuation leaves e⁻¹² of such a wave."""


class Geology(Part):
    """A total-field anomaly fixed to the ground.

    Its power spectrum is k⁻³ e^(−2 k z): that of a fractal magnetisation whose top lies z below
    the sensor.
    """

    rms_nt: NonNegative
    depth_m: Positive

    def field(
        self, places: Places, lift_m: Floats, longest_m: float, rng: np.random.Generator
    ) -> Floats:
        """A sum of plane waves no longer than ``longest_m``, at places raised by ``lift_m``."""
        lowest = min(2 * np.pi / longest_m, 1 / self.depth_m)
        steps = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
        wavenumbers = lowest * (_HIGHEST_WAVENUMBER / self.depth_m / lowest) ** steps
        # A ring of the spectrum, even in log k, has an area of k².
        power = np.exp(-2 * wavenumbers * self.depth_m) / wavenumbers
        amplitudes = self.rms_nt * np.sqrt(2 * power / power.sum())
        bearings, phases = rng.uniform(0, 2 * np.pi, (2, _WAVES))
        total, lifted = np.zeros(len(places)), np.flatnonzero(lift_m)
        for k, amplitude, bearing, phase in zip(
            wavenumbers, amplitudes, bearings, phases, strict=True
        ):
            wave = amplitude * np.cos((places * (k * np.exp(-1j * bearing))).real + phase)
            wave[lifted] *= np.exp(-k * lift_m[lifted])
            total += wave
        return total


class Buried(Part):
    """An object, placed from the start of a survey's first line."""

    along_m: float
    across_m: float
    """To starboard of the first line, which is where the other lines lie."""
    below_m: Positive
    """Below the sensor."""
    moment_am2: Positive
    """Of all its dipoles together."""
    direction: Vector | None = None
    """Of its moment: north, east, down. If None, each dipole's is roughly the Earth's field's."""
    shape: Shape = "point"
    """One dipole; a wreck of seven scattered ones; or a pipeline, which is a close row of them."""
    length_m: NonNegative = 0.0
    bearing_deg: float = 90.0
    """Of its length, from the direction of the first line."""

    def dipoles(self, earth: Floats, rng: np.random.Generator) -> tuple[Places, Floats]:
        """The place of each dipole, and its moment in world axes, given the field's direction."""
        if self.shape == "linear":
            count = int(3 * self.length_m / self.below_m) + 2
            offsets, shares = np.linspace(-0.5, 0.5, count) + 0j, np.full(count, 1 / count)
        elif self.shape == "extended":
            offsets = np.linspace(-0.5, 0.5, 7) + 1j * rng.uniform(-0.12, 0.12, 7)
            shares = rng.dirichlet(np.full(7, 3.0))
        else:
            offsets, shares = np.zeros(1, complex), np.ones(1)
        scatter = rng.normal(0, 0.3, (len(shares) if self.shape == "extended" else 1, 3))
        directions = np.array([self.direction]) if self.direction else earth + scatter
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        places = self._centre + offsets * self._span
        return places, self.moment_am2 * shares[:, None] * directions

    @property
    def outline(self) -> Places:
        """Its centre and its two ends."""
        return np.asarray(self._centre + np.array([0, -0.5, 0.5]) * self._span)

    @property
    def _centre(self) -> complex:
        return complex(self.along_m, self.across_m)

    @property
    def _span(self) -> complex:
        return complex(self.length_m * np.exp(1j * np.radians(self.bearing_deg)))


class TrueObject(Part):
    """An object as it was simulated, under the names that a contact uses."""

    shape: Shape
    lat: float
    lon: float
    below_m: float
    moment_am2: float
    along_m: float
    across_m: float
    ends: tuple[Position, Position] | None = None
    """Of a wreck or a pipeline."""
