"""Judges a fit on data it has not seen, and on manoeuvres that were not flown."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.lab.calibration._fit import Fit, fit, terms, without_glitches
from magwatch.lab.calibration._flight import Flight, Mask, prepare
from magwatch.lab.calibration._spectra import band_level, in_band
from magwatch.lab.simulation import Track
from magwatch.physics.frames import body_to_world
from magwatch_adapters.samples import Floats, Samples

_FOLDS = 5
_HELD_OUT_S = 13.0
_WIDEST_UNFLOWN_DEG = 135.0
_SMALLEST_SWING_DEG = 0.5
_LEAST_IMPROVEMENT = 2.0


@dataclass(frozen=True)
class Calibration:
    """Levels are standard deviations within ``BAND_HZ``."""

    compensation: Compensation
    before_nt: float
    held_out_nt: float
    """After compensation, with each stretch compensated by a fit that left it out."""
    uncertainty_nt: float
    """What the fit's errors would leave of standard manoeuvres on four headings."""
    used_s: float
    left_out: int
    """Bad records, and places where a gap or glitch was bridged."""
    warnings: tuple[str, ...]

    @property
    def improvement(self) -> float:
        """The improvement ratio on held-out data."""
        return self.before_nt / self.held_out_nt if self.held_out_nt else 1.0


def calibrate(samples: Samples) -> Calibration:
    """Fit to time, f, bx, by and bz. Raises InputError if the samples cannot serve."""
    flight = prepare(samples)
    used = without_glitches(flight)
    fitted = fit(flight, used)
    changes = np.diff(flight.total_nt[1:-1]) * used
    before_nt = band_level(changes, flight.interval_s)
    held_out_nt = band_level(changes - _held_out_prediction(flight, used), flight.interval_s)
    uncertainty_nt = _uncertainty_nt(flight, fitted)
    warnings = [*_poor_flying(flight, used)]
    if uncertainty_nt > held_out_nt:
        warnings.append(
            f"the manoeuvres were too poor to fix every term: on other headings or attitudes, "
            f"expect errors of {uncertainty_nt:.2g} nT or more"
        )
    if before_nt <= _LEAST_IMPROVEMENT * held_out_nt:
        warnings.append(
            "compensation does not even halve the noise on held-out data: the manoeuvres were "
            "too gentle, the two sensors are out of step, or the noise is not the platform's"
        )
    return Calibration(
        compensation=fitted.compensation,
        before_nt=before_nt,
        held_out_nt=held_out_nt,
        uncertainty_nt=uncertainty_nt,
        used_s=float(used.sum() * flight.interval_s),
        left_out=flight.refused + int(np.count_nonzero(used[:-1] & ~used[1:])),
        warnings=tuple(warnings),
    )


def _held_out_prediction(flight: Flight, used: Mask) -> Floats:
    stretch = max(min(round(_HELD_OUT_S / flight.interval_s), used.sum() // _FOLDS), 1)
    fold = np.cumsum(used) // stretch % _FOLDS
    predicted = np.zeros(len(used))
    for held in (fold == number for number in range(_FOLDS)):
        compensation = fit(flight, used & ~held).compensation
        own_nt = compensation.platform_field(flight.flux_nt, flight.interval_s)
        predicted[held] = np.diff(own_nt)[held]
    return predicted * used


def _uncertainty_nt(flight: Flight, fitted: Fit) -> float:
    level_nt = np.median(np.hypot(*flight.flux_nt[:, :2].T))
    earth_nt = np.array([level_nt, 0, np.median(flight.flux_nt[:, 2])])
    interval_s = 0.2
    attitude = Track.calibration_box().attitude(np.arange(0, 600, interval_s), seed=0)
    design = terms(earth_nt @ body_to_world(*attitude.T), interval_s)
    design = in_band(np.diff(design, axis=0), interval_s)
    return float(np.sqrt(np.sum((design @ fitted.covariance) * design) / len(design)))


def _poor_flying(flight: Flight, used: Mask) -> Iterator[str]:
    direction = flight.flux_nt[1:-1] / np.linalg.norm(flight.flux_nt[1:-1], axis=1, keepdims=True)
    swings = in_band(np.diff(direction, axis=0) * used[:, None], flight.interval_s)
    swing_deg = np.degrees(np.linalg.norm(swings, axis=1))
    if np.quantile(swing_deg, 0.95) < _SMALLEST_SWING_DEG:
        yield (
            f"the platform swung by only {np.quantile(swing_deg, 0.95):.2g}°: fly rolls of ±10° "
            "and pitches and yaws of ±5°, with periods of 4 to 8 s"
        )
    headings = np.sort(np.degrees(np.arctan2(direction[1:, 1], direction[1:, 0]))[used])
    unflown_deg = np.diff(headings, append=headings[0] + 360).max()
    if unflown_deg > _WIDEST_UNFLOWN_DEG:
        yield (
            f"{unflown_deg:.0f}° of headings were never flown: "
            "repeat the manoeuvres on four headings at right angles"
        )
