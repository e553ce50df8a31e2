"""The Earth's main field, from the World Magnetic Model.

The model costs 0.16 ms a point, so it is evaluated on a lattice in place and time and blended
with quadratic B-splines. The blend has no step and no kink for a detector to mistake for a
target, even where one five-year model gives way to the next.
"""

from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from pygeomag import GeoMag

from magwatch_adapters.samples import Floats

_YEAR_S = 365.2425 * 86_400
_SPACING = np.array([0.04, 0.04, 1000.0, 86_400.0])
"""Of the lattice: degrees of latitude and longitude, metres, seconds."""
_EPOCHS = (2010, 2015, 2020, 2025)
_LAST_YEAR = _EPOCHS[-1] + 10
_UNSET_BEFORE_S = 31 * _YEAR_S
"""Clocks that were never set start in 1970, 1980 or 2000."""
_ASSUMED_TIME_S = (_EPOCHS[-1] + 2.5 - 1970) * _YEAR_S
_ALTITUDES_M = (-12_000.0, 850_000.0)


def main_field(
    lat_deg: ArrayLike, lon_deg: ArrayLike, alt_m: ArrayLike, time_s: ArrayLike
) -> Floats:
    """North, east and down components in nT, shape (n, 3). The arguments broadcast to (n,).

    A row without a valid position is NaN; without an altitude it is at sea level. With an unset
    clock the date is the middle of the newest model's life. Dates before the oldest model take
    its first day, and the newest is extrapolated for at most five years past its end.
    """
    columns = np.broadcast_arrays(*np.atleast_1d(lat_deg, lon_deg, alt_m, time_s))
    lat, lon, alt, time = np.array(columns, dtype=float)
    alt = np.clip(np.nan_to_num(alt), *_ALTITUDES_M)
    time = np.where(time >= _UNSET_BEFORE_S, np.minimum(time, 200 * _YEAR_S), _ASSUMED_TIME_S)
    located = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    field = np.full((len(lat), 3), np.nan)
    if located.any():
        field[located] = _blend(np.column_stack([lat, lon, alt, time])[located] / _SPACING)
    return field


def _blend(points: Floats) -> Floats:
    """The spline at points given in lattice steps, shape (n, 4)."""
    nearest = np.rint(points)
    away = (points - nearest).T
    weights = np.stack([(0.5 - away) ** 2 / 2, 0.75 - away**2, (0.5 + away) ** 2 / 2], axis=1)
    starts = [0, *np.flatnonzero(np.diff(nearest, axis=0).any(axis=1)) + 1]
    field = np.empty((len(points), 3))
    for start, stop in zip(starts, [*starts[1:], len(points)], strict=True):
        values = _neighbourhood(*nearest[start].tolist())[..., None]
        # Written out so that a row's rounding does not depend on how many rows there are.
        for below, centre, above in weights[..., start:stop]:
            values = below * values[0] + centre * values[1] + above * values[2]
        field[start:stop] = values.T
    return field


@lru_cache(maxsize=256)
def _neighbourhood(*node: float) -> Floats:
    """The field at a node and the nodes around it, shape (3, 3, 3, 3, 3)."""
    around = product(*[(index - 1, index, index + 1) for index in node])
    return np.reshape([_at_node(*neighbour) for neighbour in around], (3,) * 5)


@lru_cache(maxsize=4096)
def _at_node(*node: float) -> tuple[float, float, float]:
    lat, lon, alt_m, time_s = (_SPACING * node).tolist()
    year = min(max(1970 + time_s / _YEAR_S, _EPOCHS[0]), _LAST_YEAR)
    model = _model(max(epoch for epoch in _EPOCHS if epoch <= year))
    field = model.calculate(
        min(max(lat, -90), 90), lon, alt_m / 1000, year, allow_date_outside_lifespan=True
    )
    return field.x, field.y, field.z


@cache
def _model(epoch: int) -> GeoMag:
    return GeoMag(base_year=epoch)
