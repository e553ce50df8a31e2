"""Alarms as JSON lines, as CSV for a spreadsheet and as GeoJSON for a map.

Each function yields its text piece by piece as the alarms come, so none is held in memory.
"""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from magwatch.messages import Alarm

_POSITIONS = ("sensor_position", "target_position")
_COLUMNS = (
    *(
        field.alias or name
        for name, field in Alarm.model_fields.items()
        if not field.exclude and name not in _POSITIONS
    ),
    *("sensor_lat", "sensor_lon", "target_lat", "target_lon"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_json_lines(alarms: Iterable[Alarm]) -> Iterator[str]:
    """One alarm a line, as it is published."""
    for alarm in alarms:
        yield alarm.model_dump_json() + "\n"


def as_csv(alarms: Iterable[Alarm]) -> Iterator[str]:
    """A header and one row an alarm. Unknown values are empty."""
    yield _csv_row(_COLUMNS)
    for alarm in alarms:
        fields = _flat_fields(alarm)
        yield _csv_row(_never_a_formula(fields[name]) for name in _COLUMNS)


def as_geojson(alarms: Iterable[Alarm]) -> Iterator[str]:
    """An RFC 7946 collection with a point at each target, or at the sensor where that is unknown.

    The property ``located`` says which of the two it is. Without navigation the geometry is null.
    """
    yield '{"type": "FeatureCollection", "features": ['
    for index, alarm in enumerate(alarms):
        yield (",\n" if index else "\n") + json.dumps(_feature(alarm), ensure_ascii=False)
    yield "\n]}\n"


EXPORTS: dict[str, Callable[[Iterable[Alarm]], Iterator[str]]] = {
    "json": as_json_lines,
    "csv": as_csv,
    "geojson": as_geojson,
}


def _feature(alarm: Alarm) -> dict[str, Any]:
    geometry = located = None
    if position := alarm.target_position or alarm.sensor_position:
        geometry = {"type": "Point", "coordinates": [position.lon, position.lat]}
        located = "target" if alarm.target_position else "sensor"
    properties = _flat_fields(alarm) | {"located": located}
    return {"type": "Feature", "id": alarm.id, "geometry": geometry, "properties": properties}


def _flat_fields(alarm: Alarm) -> dict[str, Any]:
    """The published fields with nothing nested, which is all that a table or a GIS can show."""
    fields: dict[str, Any] = json.loads(alarm.model_dump_json())
    for name in _POSITIONS:
        position = fields.pop(name) or {}
        for axis in ("lat", "lon"):
            fields[name.replace("position", axis)] = position.get(axis)
    return fields


def _never_a_formula(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _csv_row(cells: Iterable[object]) -> str:
    row = io.StringIO()
    csv.writer(row).writerow(cells)
    return row.getvalue().removesuffix("\r\n") + "\n"
