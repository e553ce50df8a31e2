"""World axes are north, east, down; body axes forward, starboard, down. Angles are in radians."""

import numpy as np
from numpy.typing import ArrayLike

from magwatch_adapters.samples import Floats

_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


def body_to_world(roll: ArrayLike, pitch: ArrayLike, yaw: ArrayLike) -> Floats:
    """The rotation Rz(yaw) Ry(pitch) Rx(roll), shape (..., 3, 3)."""
    angles = np.stack(np.broadcast_arrays(roll, pitch, yaw))
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def metres_per_degree(lat_deg: ArrayLike) -> tuple[Floats, Floats]:
    """The length of a degree of latitude and of longitude on the WGS 84 ellipsoid."""
    lat = np.radians(lat_deg)
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2
    across = np.radians(_EQUATORIAL_RADIUS_M) / np.sqrt(squeeze)
    return across * (1 - _ECCENTRICITY_SQUARED) / squeeze, across * np.cos(lat)


def displace(
    lat_deg: ArrayLike, lon_deg: ArrayLike, north_m: ArrayLike, east_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Latitude and longitude, in degrees, a short way from a point."""
    per_lat, per_lon = metres_per_degree(lat_deg)
    lat = np.add(lat_deg, np.divide(north_m, per_lat))
    lon = np.add(lon_deg, np.divide(east_m, per_lon))
    return lat, (lon + 180) % 360 - 180
