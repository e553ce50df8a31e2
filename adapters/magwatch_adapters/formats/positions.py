"""From a table's columns of position, in degrees or on a grid, to WGS 84 ``lat`` and ``lon``."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats import coordinates
from magwatch_adapters.formats.coordinates import LETTER_S, NOTATIONS, SOUTH, UNSTATED
from magwatch_adapters.formats.headers import GRID, Layout
from magwatch_adapters.formats.headings import LENGTH_UNITS
from magwatch_adapters.samples import Floats

if TYPE_CHECKING:
    from pyproj import Transformer

_BAND_S_NORTHINGS_M = (3.53e6, 4.44e6)
_NORTH_EPSG, _SOUTH_EPSG = 32600, 32700


@lru_cache(maxsize=128)
def to_wgs84(crs: str) -> "Transformer":
    """Takes x and y to longitude and latitude. Raises `InputError`."""
    try:
        import pyproj
    except ImportError:
        raise InputError(
            "eastings and northings need pyproj: pip install 'magwatch[survey]'"
        ) from None
    try:
        source = pyproj.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
        if source.is_projected or source.is_geographic:
            return pyproj.Transformer.from_crs(source, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        pass
    raise InputError(f"{crs!r} is no known map projection; give one such as EPSG:32630")


def place_on_globe(columns: Mapping[str, Floats], crs: str) -> dict[str, Floats]:
    """The columns with ``lat`` and ``lon`` from a grid in the units of ``crs``."""
    lon, lat = _transform(to_wgs84(crs), *(columns[name] for name in GRID))
    return {**columns, "lat": lat, "lon": lon}


class Positions:
    """Converts the blocks of one table. The first fix settles the notation of all the others."""

    def __init__(self, crs: str | None, on_note: Callable[[str], None]) -> None:
        self._crs = crs
        self._on_note = on_note
        self._notation: str | None = None

    def convert(self, columns: dict[str, Floats], layout: Layout) -> None:
        """Eastings and northings stay as they are while their grid is unknown. Raises
        `InputError` if it is known and pyproj is missing."""
        for name in columns.keys() & ("lat", "lon"):
            columns[name] = _assembled(name, columns, layout)
        if {"lat", "lon"} <= columns.keys():
            columns["lat"], columns["lon"] = self._degrees(columns["lat"], columns["lon"])
            if self._crs:
                self._on_note("it has no eastings and northings, so --crs is not used")
        elif {*GRID} <= columns.keys() and (self._crs or "zone" in columns):
            x, y = (columns.pop(name) for name in GRID)
            x = np.where((x == 0) & (y == 0), np.nan, x)
            zones = columns.pop("zone", x)
            lon, lat = (
                self._of_crs(x, y, layout) if self._crs else self._of_zones(x, y, zones, layout)
            )
            known = np.isfinite(lat + lon)
            columns["lat"], columns["lon"] = np.where(known, [lat, lon], np.nan)

    def _degrees(self, lat: Floats, lon: Floats) -> Floats:
        first = 0
        if self._notation is None:
            self._notation, first = coordinates.find_notation(lat, lon) or (None, len(lat))
            if (np.abs(lat[:first]) > 90).any() or (np.abs(lon[:first]) > 360).any():
                self._on_note(
                    "some positions are not degrees, and are not used; for a grid, give"
                    " --column easting=HEADING --column northing=HEADING --crs CODE"
                )
            if self._notation not in (None, "decimal degrees"):
                self._on_note(f"positions are read as {self._notation}")
        both = np.array([lat, lon])
        if self._notation:
            both[:, first:] = NOTATIONS[self._notation](both[:, first:])
        return both

    def _of_crs(self, x: Floats, y: Floats, layout: Layout) -> tuple[Floats, Floats]:
        transformer = to_wgs84(self._crs or "")
        source, unit_m = transformer.source_crs, 1.0
        if source and source.is_projected and layout.units.get("easting") in LENGTH_UNITS:
            unit_m = source.axis_info[0].unit_conversion_factor
            stated_m = layout.factor("easting")
            # A heading's "ft" is the grid's own foot, which may be the US survey foot.
            unit_m = stated_m if abs(unit_m / stated_m - 1) < 1e-5 else unit_m
        return _transform(transformer, x / unit_m, y / unit_m)

    def _of_zones(
        self, x: Floats, y: Floats, zones: Floats, layout: Layout
    ) -> tuple[Floats, Floats]:
        number, side = zones % 100, zones // 100 * 100
        in_band_s = (side == LETTER_S) & (y > _BAND_S_NORTHINGS_M[0]) & (y < _BAND_S_NORTHINGS_M[1])
        australian = bool((heading := layout.heading("easting")) and "mga" in heading.name)
        if in_band_s.any() or ((side == UNSTATED).any() and not australian):
            self._on_note(
                "the zone leaves the hemisphere open, and north is taken; for the south, give"
                " --crs EPSG:327NN, where NN is the zone"
            )
        south = (side == SOUTH) | ((side == LETTER_S) & ~in_band_s) | australian
        codes = number + np.where(south, _SOUTH_EPSG, _NORTH_EPSG)
        lon, lat = np.full((2, len(x)), np.nan)
        for code in np.unique(codes[np.isfinite(codes)]):
            rows = codes == code
            lon[rows], lat[rows] = _transform(to_wgs84(f"{code:.0f}"), x[rows], y[rows])
        return lon, lat


def _transform(transformer: "Transformer", x: Floats, y: Floats) -> tuple[Floats, Floats]:
    # As lists, since pyproj takes an array of one element for a scalar.
    lon, lat = transformer.transform(x.tolist(), y.tolist())
    return np.array(lon), np.array(lat)


def _assembled(name: str, columns: dict[str, Floats], layout: Layout) -> Floats:
    """An angle with the minutes, seconds and hemisphere that it has in other cells."""
    angle = columns[name]
    fraction = columns.pop(f"{name}_minutes", 0.0) / 60 + columns.pop(f"{name}_seconds", 0.0) / 3600
    heading = layout.heading(name)
    negative = np.signbit(angle) | (columns.pop(f"{name}_sign", 1.0) < 0)
    negative |= bool(heading and coordinates.states_south_or_west(heading))
    return np.asarray(np.where(negative, -1, 1) * (np.abs(angle) + fraction))
