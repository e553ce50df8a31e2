"""Generalised least squares for the sixteen terms of Tolles and Lawson.

The traces of M and E add nothing that changes with attitude, so both are held at zero. That also
keeps the fit from predicting the total field from the fluxgate's own magnitude, which would
cancel targets.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.ndimage import median_filter, uniform_filter1d

from magwatch.conditioning.compensation.tolles_lawson import Compensation, direction_and_rate
from magwatch.lab.calibration._flight import Flight, Mask
from magwatch.lab.calibration._spectra import filtered, whitening_gains
from magwatch.physics.dipole import unpack_tensor
from magwatch_adapters.samples import Floats

# Each term is scaled to a generous size for it, so that a standard normal prior suits them all
# and what the manoeuvres leave open stays small.
_PERMANENT_NT = 500 * np.eye(3)
_INDUCED = 1e-2 * unpack_tensor(np.eye(5))
_EDDY_S = 3e-3 * null_space(np.eye(3).reshape(1, 9)).T.reshape(8, 3, 3)
_SMALLEST_SIZE = 0.05
_FLUXGATE_OFFSET_NT = 300.0
_FLUXGATE_GAIN = 1e-2
_FLUXGATE_DRIFT_NT = 1.0


@dataclass(frozen=True)
class Fit:
    compensation: Compensation
    covariance: Floats
    """Of the coefficients of ``terms``."""


def terms(field_nt: Floats, interval_s: float) -> Floats:
    """What each coefficient adds to the total field at rows 1 to n − 2, shape (n − 2, 16)."""
    direction, field, rate = direction_and_rate(field_nt, interval_s)
    induced = np.einsum("ni,kij,nj->nk", direction, _INDUCED, field, optimize=True)
    eddy = np.einsum("ni,kij,nj->nk", direction, _EDDY_S, rate, optimize=True)
    return np.hstack([direction @ _PERMANENT_NT, induced, eddy])


def without_glitches(flight: Flight) -> Mask:
    """The sound changes, less those where a spike or step stands out of a rough, robust fit."""
    design, changes = _equations(flight, flight.flux_nt, flight.sound)
    residual = changes
    for _ in range(8):
        spread = _spread(residual[flight.sound])
        weights = 1 / np.hypot(spread, residual / 2)
        residual = changes - design @ _solve(design * weights[:, None], changes * weights)[0]
    abrupt = residual - median_filter(residual, 9)
    smooth: Mask = np.abs(abrupt) < 6 * _spread(abrupt[flight.sound])
    return flight.sound & smooth


def fit(flight: Flight, used: Mask) -> Fit:
    """The compensation that the ``used`` changes call for."""
    gain, offset_nt = np.eye(3), np.zeros(3)
    for _ in range(2):
        field_nt = (flight.flux_nt - offset_nt) @ gain.T
        coefficients, _ = _regress(*_equations(flight, field_nt, used), flight.interval_s)
        earth_nt = flight.total_nt[1:-1] - terms(field_nt, flight.interval_s) @ coefficients
        gain, offset_nt = _true_fluxgate(flight.flux_nt[1:-1], earth_nt, used)
    field_nt = (flight.flux_nt - offset_nt) @ gain.T
    coefficients, covariance = _regress(*_equations(flight, field_nt, used), flight.interval_s)
    permanent, induced, eddy = np.split(coefficients, [3, 8])
    compensation = Compensation(
        permanent_nt=(permanent @ _PERMANENT_NT).tolist(),
        induced=np.tensordot(induced, _INDUCED, 1).tolist(),
        eddy_s=np.tensordot(eddy, _EDDY_S, 1).tolist(),
        fluxgate_gain=gain.tolist(),
        fluxgate_offset_nt=offset_nt.tolist(),
    )
    return Fit(compensation, covariance)


def _equations(flight: Flight, field_nt: Floats, used: Mask) -> tuple[Floats, Floats]:
    design = np.diff(terms(field_nt, flight.interval_s), axis=0)
    return design * used[:, None], np.diff(flight.total_nt[1:-1]) * used


def _regress(design: Floats, changes: Floats, interval_s: float) -> tuple[Floats, Floats]:
    """Weights each frequency, and then each stretch of time, by how quiet its residual is."""
    residual, size = changes, 1.0
    for _ in range(6):
        gains = whitening_gains(residual, interval_s)
        power = uniform_filter1d(filtered(residual, gains) ** 2, round(5 / interval_s))
        usual = np.quantile(power, 0.75) + 1e-12
        weights = np.sqrt(usual / np.maximum(power / 2, usual))
        scaled, covariance = _solve(
            size * filtered(design, gains) * weights[:, None], filtered(changes, gains) * weights
        )
        coefficients, determined = size * scaled, len(scaled) - np.trace(covariance)
        covariance *= size**2
        residual = changes - design @ coefficients
        # The terms that the flight determines tell how large the others may be.
        size = max(float(np.linalg.norm(coefficients) / max(determined, 1) ** 0.5), _SMALLEST_SIZE)
    return coefficients, covariance


def _true_fluxgate(flux_nt: Floats, earth_nt: Floats, used: Mask) -> tuple[Floats, Floats]:
    """The gain and offset with which the fluxgate's magnitude follows the compensated sensor's.

    Gain errors and offsets bend the direction of B, which leaves a residual of third order in it
    that none of the sixteen terms can take up.
    """
    gain, offset_nt = np.eye(3), np.zeros(3)
    flux_nt, earth_nt = flux_nt[1:], earth_nt[1:]
    # Steps of either sensor stay out of the mismatch, as the changes across them are not used.
    for _ in range(2):
        field = (flux_nt - offset_nt) @ gain.T
        strength = np.linalg.norm(field, axis=1)
        direction = field / strength[:, None]
        stretch = (direction[:, :, None] * field[:, None, :]).reshape(-1, 9)
        table = np.column_stack(
            [-_FLUXGATE_OFFSET_NT * direction, _FLUXGATE_GAIN * stretch, earth_nt - strength]
        )
        table = np.cumsum(np.diff(table, axis=0) * used[1:, None], axis=0)
        table -= table.mean(axis=0)
        # Drift, not white noise, limits this fit: the whole flight counts as a hundred readings.
        table *= np.sqrt(100 / len(table)) / _FLUXGATE_DRIFT_NT
        step = _solve(table[:, :-1], table[:, -1])[0]
        offset_nt = offset_nt + _FLUXGATE_OFFSET_NT * step[:3]
        gain = gain + _FLUXGATE_GAIN * step[3:].reshape(3, 3)
    strength = np.linalg.norm((flux_nt - offset_nt) @ gain.T, axis=1)
    return gain * np.median(earth_nt[used] / strength[used]), offset_nt


def _solve(design: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Posterior mean and covariance, for unit noise and a standard normal prior."""
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    variance = 1 / (1 + singular**2)
    return right.T @ (singular * variance * (observed @ left)), (right.T * variance) @ right


def _spread(values: Floats) -> float:
    """A robust standard deviation. A median would stick to the steps of a coarse converter."""
    return float(np.quantile(np.abs(values), 0.9) / 1.645 + 1e-6)
