"""The way that a survey takes over the ground, and how fast.

Places are complex numbers: metres along the first line, plus i times metres to its starboard.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from magwatch.lab.simulation._base import Part, generator, undulation
from magwatch.settings import Positive
from magwatch_adapters.samples import Floats

Places = NDArray[np.complex128]

_WANDER_WAVES = (1.0, 1.7, 2.8, 4.9)
"""The wavelengths of the wander, over the shortest."""
_STEPS_PER_SPACING = 32


class Stop(Part):
    """The platform slows to a halt, waits, and goes on."""

    at_s: float
    """When it has come to rest. At 0 the recording starts at rest."""
    duration_s: Positive
    ramp_s: Positive = 5.0
    """How long it takes to slow down, and to regain its speed."""
    lift_m: float = 0.0
    """How far the sensor rises while it waits, and sinks again. Negative for a landing."""
    swing_deg: float = 0.0
    """How far its heading swings meanwhile."""

    def throttle(self, seconds: Floats) -> Floats:
        """The share of full speed."""
        outside_s = np.abs(seconds - self.at_s - self.duration_s / 2) - self.duration_s / 2
        return ease(outside_s / self.ramp_s)

    def excursion(self, seconds: Floats) -> Floats:
        """From 0 to 1 and back, during the wait."""
        return ease(1 - np.abs(2 * (seconds - self.at_s) / self.duration_s - 1))


class Taxi(Part):
    """A slow start, in line with the first line and before it."""

    duration_s: Positive = 120.0
    speed_mps: Positive = 3.0
    ramp_s: Positive = 30.0
    """How long it then takes to reach full speed."""


@dataclass(frozen=True)
class Route:
    """Parallel lines joined by half circles. It runs straight on before and after them."""

    lines: int
    line_m: float
    spacing_m: float
    wander_m: float
    wavelength_m: float
    seed: int

    @property
    def length_m(self) -> float:
        return (self.lines - 1) * self._lap_m + self.line_m

    def line(self, run_m: Floats) -> NDArray[np.intp]:
        """The number of the line at each distance from the start, or −1 off the lines."""
        lap, into_m = self._laps(run_m)
        return np.where((into_m >= 0) & (into_m <= self.line_m), lap, -1)

    def place(self, run_m: Floats) -> Places:
        """Where the platform is after each distance."""
        lap, into_m = self._laps(run_m)
        radius_m = self.spacing_m / 2
        turned = np.where(lap < self.lines - 1, np.maximum(into_m - self.line_m, 0) / radius_m, 0)
        ahead_m = np.where(turned > 0, self.line_m + radius_m * np.sin(turned), into_m)
        along_m = np.where(lap % 2, self.line_m - ahead_m, ahead_m)
        across_m = lap * self.spacing_m + radius_m * (1 - np.cos(turned))
        sway = undulation(run_m / self.wavelength_m, _WANDER_WAVES, generator(self.seed, "wander"))
        return np.asarray(along_m + 1j * (across_m + self.wander_m * sway[:, 0]))

    def towed(self, run_m: Floats, layback_m: float, cutting: float) -> Places:
        """Where a sensor is that trails the platform.

        Each link of a cable is drawn towards the one before it, so the sensor's place is a mean
        of the platform's earlier places. For n links the weights are a gamma density, whose mean
        is the layback and whose deviation is ``cutting`` = 1 / √n of that.
        """
        step_m = self.spacing_m / _STEPS_PER_SPACING
        if cutting * layback_m < step_m:
            return self.place(run_m - layback_m)
        # Imported late: it is slow to load, and only towing has a use for it.
        from scipy.interpolate import CubicSpline

        lags_m = np.arange(step_m, layback_m * (1 + 8 * cutting), step_m)
        links = cutting**-2
        log_weights = (links - 1) * np.log(lags_m) - links * lags_m / layback_m
        weights = np.exp(log_weights - log_weights.max())
        knots_m = np.arange(run_m.min() - lags_m[-1] - step_m, run_m.max() + 2 * step_m, step_m)
        places = np.convolve(self.place(knots_m), weights / weights.sum(), "valid")
        return np.asarray(CubicSpline(knots_m[len(lags_m) - 1 :] + step_m, places)(run_m))

    @property
    def _lap_m(self) -> float:
        return self.line_m + np.pi * self.spacing_m / 2

    def _laps(self, run_m: Floats) -> tuple[NDArray[np.intp], Floats]:
        lap = np.clip(run_m // self._lap_m, 0, self.lines - 1).astype(np.intp)
        return lap, run_m - lap * self._lap_m


def ease(share: Floats) -> Floats:
    """From 0 to 1 as ``share`` goes from 0 to 1, starting and ending gently."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2)
