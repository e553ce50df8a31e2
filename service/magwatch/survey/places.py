"""Places near each other as complex numbers, and an index of what lies where on the Earth."""

import math
from collections import defaultdict
from collections.abc import Hashable
from itertools import product
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magwatch.messages import Position
from magwatch.physics.frames import metres_per_degree
from magwatch_adapters.samples import Floats

Places = NDArray[np.complex128]
"""North + i east, in metres. The argument of a step is then its course."""
T = TypeVar("T", bound=Hashable)

_EARTH_RADIUS_M = 6_371_000.0


def wrapped(degrees: ArrayLike) -> Floats:
    """Within ±180."""
    return np.asarray((np.add(degrees, 180.0)) % 360 - 180)


class Plane:
    """The ground around a point, taken as flat."""

    def __init__(self, lat: float, lon: float) -> None:
        self.lat, self.lon = lat, lon
        self._per_lat, self._per_lon = map(float, metres_per_degree(lat))

    @classmethod
    def at(cls, origin: Position) -> Self:
        return cls(origin.lat, origin.lon)

    def place(self, lat: Floats, lon: Floats) -> Places:
        north, east = (lat - self.lat) * self._per_lat, wrapped(lon - self.lon) * self._per_lon
        return np.asarray(north + 1j * east)

    def of(self, position: Position) -> complex:
        east_deg = math.remainder(position.lon - self.lon, 360)
        return complex((position.lat - self.lat) * self._per_lat, east_deg * self._per_lon)

    def position(self, place: complex) -> Position:
        """To a millimetre."""
        lat = min(max(self.lat + place.real / self._per_lat, -90), 90)
        lon = math.remainder(self.lon + place.imag / self._per_lon, 360)
        return Position(lat=round(lat, 8), lon=round(lon, 8))


class Index(Generic[T]):
    """Items by place, in cubes fixed to the Earth, so that no meridian or pole is special.

    A look-up costs the same however much lies elsewhere.
    """

    def __init__(self, cube_m: float) -> None:
        self._cube_m = cube_m
        self._cubes: defaultdict[tuple[int, ...], dict[T, None]] = defaultdict(dict)
        self._homes: dict[T, list[tuple[int, ...]]] = {}

    def put(self, item: T, lat: ArrayLike, lon: ArrayLike) -> None:
        """Files the item under one or more places, in place of where it was before."""
        self.remove(item)
        cubes = np.floor(self._in_cubes(lat, lon)).astype(int).reshape(3, -1)
        self._homes[item] = list(dict.fromkeys(map(tuple, cubes.T.tolist())))
        for cube in self._homes[item]:
            self._cubes[cube][item] = None

    def remove(self, item: T) -> None:
        for cube in self._homes.pop(item, ()):
            del self._cubes[cube][item]
            if not self._cubes[cube]:
                del self._cubes[cube]

    def near(self, position: Position, radius_m: float) -> list[T]:
        """Every item within the radius, and some beyond it."""
        reach = 1.01 * radius_m / self._cube_m
        centre = self._in_cubes(position.lat, position.lon).tolist()
        spans = [range(math.floor(at - reach), math.floor(at + reach) + 1) for at in centre]
        cubes = (self._cubes.get(cube, ()) for cube in product(*spans))
        return list(dict.fromkeys(item for cube in cubes for item in cube))

    def _in_cubes(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        lat, lon = np.radians(lat_deg), np.radians(lon_deg)
        unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return np.asarray(np.array(unit) * (_EARTH_RADIUS_M / self._cube_m))
