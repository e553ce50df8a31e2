"""What surveyors do at a desk: level and grid the lines, pick the peaks of the analytic signal, and
locate each by Euler deconvolution. The transforms and the deconvolution are harmonica's.

It is told what a user would mark by hand: where each line starts and ends, and the usual depth.
"""

import warnings

import numpy as np
from scipy.interpolate import griddata
from scipy.ndimage import maximum_filter, median_filter, uniform_filter1d

from magwatch.lab.simulation import Survey
from magwatch.messages import Position
from magwatch.survey.places import Places, Plane
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Floats

_CELL = 0.2
_BACKGROUND = 6.0
_WINDOW = 1.5
"""In depths: a cell, the median that is taken off each line, and half of Euler's window."""
_DIPOLE = 3
"""Euler's structural index."""


def picks_from_grid(survey: Survey, most: int) -> list[tuple[Position, float]]:
    """The position and depth under each of the highest peaks, the highest first."""
    try:
        import harmonica
        import xarray
    except ImportError:
        raise InputError("the peer needs harmonica: pip install 'magwatch[peers]'") from None
    depth_m = float(np.mean(survey.below_m))
    plane, turn = Plane(survey.lat_deg, survey.lon_deg), np.exp(1j * np.radians(survey.course_deg))
    places, anomaly = _levelled(survey, plane, depth_m)
    places /= turn
    cell_m, margin = _CELL * depth_m, round(4 / _CELL)
    north, east = (
        np.arange(axis.min() - margin * cell_m, axis.max() + margin * cell_m, cell_m)
        for axis in (places.real, places.imag)
    )
    easts, norths = np.meshgrid(east, north)
    field = griddata((places.imag, places.real), anomaly, (easts, norths), "cubic", fill_value=0.0)
    grid = xarray.DataArray(field, {"northing": north, "easting": east})
    with warnings.catch_warnings(action="ignore"):
        derivatives = harmonica.derivative_easting, harmonica.derivative_northing
        slopes = [each(grid).to_numpy() for each in (*derivatives, harmonica.derivative_upward)]
    signal, half = np.linalg.norm(slopes, axis=0), round(_WINDOW / _CELL)
    peaks = np.argwhere((signal == maximum_filter(signal, half + 1)) & (field != 0))
    picks = []
    for row, column in peaks[np.argsort(-signal[tuple(peaks.T)])][:most]:
        window = np.s_[
            max(row - half, 0) : row + half + 1, max(column - half, 0) : column + half + 1
        ]
        euler = harmonica.EulerDeconvolution(_DIPOLE)
        where = easts[window], norths[window], 0 * easts[window]
        euler.fit(where, tuple(each[window] for each in (field, *slopes)))
        at_east, at_north, up_m = euler.location_
        picks.append((plane.position(complex(at_north, at_east) * turn), -float(up_m)))
    return picks


def _levelled(survey: Survey, plane: Plane, depth_m: float) -> tuple[Places, Floats]:
    """Each line less its running median, at about one reading a cell."""
    samples, line = survey.samples(), survey.path().line
    places = plane.place(samples.column("lat"), samples.column("lon"))
    every = max(round(_CELL * depth_m * survey.rate_hz / survey.speed_mps), 1)
    kept_places, kept_anomaly = [], []
    for number in range(survey.lines):
        field = uniform_filter1d(samples.column("f")[line == number], every)[::every]
        background = median_filter(field, round(_BACKGROUND / _CELL) | 1, mode="nearest")
        kept_places.append(places[line == number][::every])
        kept_anomaly.append(field - background)
    return np.concatenate(kept_places), np.concatenate(kept_anomaly)
