"""The ground covered, as GeoJSON polygons."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from magwatch.export._text import feature_collection
from magwatch.messages import Track
from magwatch.physics.frames import metres_per_degree
from magwatch.settings import DetectorSettings
from magwatch.survey.coverage import Ribbons
from magwatch.survey.places import wrapped
from magwatch_adapters.errors import InputError

_UNITE_EVERY = 256
_TOLERANCE = 0.02
"""In nearest ranges: how far the outline may be moved to save corners."""
_METRES_PER_DEGREE = 111_000.0


class CoverageMap:
    """The union of the swaths of all sensors, for each ``target_moment_am2`` among them."""

    def __init__(self, sensors: Iterable[DetectorSettings]) -> None:
        try:
            import shapely
        except ImportError:
            raise InputError("coverage needs shapely: pip install 'magwatch[survey]'") from None
        self._shapely = shapely
        aimed = [(each, each.target_moment_am2) for each in sensors if each.target_moment_am2]
        if not aimed:
            raise InputError(
                "coverage needs the smallest object of interest: give --target-moment, or"
                " target_moment_am2 in the config"
            )
        self._ribbons = {each.id: Ribbons(moment_am2) for each, moment_am2 in aimed}
        nearest_m = min(each.range_m[0] for each, _ in aimed)
        self._tolerance_deg = _TOLERANCE * nearest_m / _METRES_PER_DEGREE
        self._loose: defaultdict[float, list[Any]] = defaultdict(list)
        self._united: defaultdict[float, list[Any]] = defaultdict(list)
        self._first_lon: float | None = None

    @property
    def is_empty(self) -> bool:
        return self._first_lon is None

    def add(self, track: Track) -> None:
        ribbons = self._ribbons.get(track.sensor)
        if ribbons is None:
            return
        loose = self._loose[ribbons.moment_am2]
        for lat, lon in ribbons.outlines(track):
            if self._first_lon is None:
                self._first_lon = float(lon[0])
            lon = self._first_lon + wrapped(lon - self._first_lon)
            # On the inside of a bend the edge crosses itself.
            outline = self._shapely.make_valid(self._shapely.Polygon(np.column_stack([lon, lat])))
            loose.extend(self._polygons(outline))
        if len(loose) >= _UNITE_EVERY:
            self._united[ribbons.moment_am2].append(self._shapely.union_all(loose))
            loose.clear()

    def as_geojson(self) -> Iterator[str]:
        """A feature for each connected piece, cut at the 180° meridian as RFC 7946 asks."""
        return feature_collection(
            _feature(self._shapely, polygon, moment_am2)
            for moment_am2, loose in self._loose.items()
            for polygon in self._pieces([*self._united[moment_am2], *loose])
        )

    def _pieces(self, parts: list[Any]) -> Iterator[Any]:
        shapely = self._shapely
        whole = shapely.make_valid(shapely.union_all(parts).simplify(self._tolerance_deg))
        for turns in (-360, 0, 360):
            piece = whole.intersection(shapely.box(turns - 180, -90, turns + 180, 90))
            piece = shapely.transform(piece, lambda corners, by=turns: corners - [by, 0])
            yield from self._polygons(shapely.set_precision(piece, 1e-8))

    def _polygons(self, geometry: Any) -> list[Any]:
        parts = self._shapely.get_parts(self._shapely.get_parts(geometry))
        return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def _feature(shapely: Any, polygon: Any, moment_am2: float) -> dict[str, Any]:
    area_m2 = polygon.area * np.prod(metres_per_degree(polygon.centroid.y))
    return {
        "geometry": shapely.geometry.mapping(shapely.geometry.polygon.orient(polygon)),
        "properties": {"target_moment_am2": moment_am2, "area_m2": round(float(area_m2), 1)},
    }
