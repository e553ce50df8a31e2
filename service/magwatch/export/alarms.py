"""Alarms as JSON lines, as CSV for a spreadsheet and as GeoJSON for a map.

``acknowledged`` gives, by id, the time at which the operator acknowledged an alarm.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

from magwatch.export._text import feature_collection, table
from magwatch.messages import Alarm

_POSITIONS = ("sensor_position", "target_position")
# Programs may read columns by their place, so new ones go at the end.
_COLUMNS = (
    *("schema", "id", "state", "sensor", "mode", "cpa_time", "raised_time", "statistic"),
    *("threshold", "fit", "peak_nt", "time_scale_s", "range_m", "across_track_m", "below_m"),
    *("moment_am2", "caution", "sensor_lat", "sensor_lon", "target_lat", "target_lon"),
    *("verdict", "false_alarms_per_hour", "acknowledged"),
)


class _Export(Protocol):
    def __call__(
        self, alarms: Iterable[Alarm], acknowledged: Mapping[str, str] = {}
    ) -> Iterator[str]: ...


def as_json_lines(alarms: Iterable[Alarm], acknowledged: Mapping[str, str] = {}) -> Iterator[str]:
    """One alarm a line, as it is published, with ``acknowledged`` added if it was."""
    for alarm in alarms:
        line = alarm.model_dump_json()
        if alarm.id in acknowledged:
            line = f'{line[:-1]},"acknowledged":{json.dumps(acknowledged[alarm.id])}}}'
        yield line + "\n"


def as_csv(alarms: Iterable[Alarm], acknowledged: Mapping[str, str] = {}) -> Iterator[str]:
    """A header and one row an alarm. Unknown values are empty."""
    return table(_COLUMNS, (_flat_fields(alarm, acknowledged) for alarm in alarms))


def as_geojson(alarms: Iterable[Alarm], acknowledged: Mapping[str, str] = {}) -> Iterator[str]:
    """A point at each target, or at the sensor where that is unknown.

    The property ``located`` says which of the two it is. Without navigation the geometry is null.
    """
    return feature_collection(_feature(alarm, acknowledged) for alarm in alarms)


EXPORTS: dict[str, _Export] = {"json": as_json_lines, "csv": as_csv, "geojson": as_geojson}


def _feature(alarm: Alarm, acknowledged: Mapping[str, str]) -> dict[str, Any]:
    geometry = located = None
    if position := alarm.target_position or alarm.sensor_position:
        geometry = {"type": "Point", "coordinates": [position.lon, position.lat]}
        located = "target" if alarm.target_position else "sensor"
    properties = _flat_fields(alarm, acknowledged) | {"located": located}
    return {"id": alarm.id, "geometry": geometry, "properties": properties}


def _flat_fields(alarm: Alarm, acknowledged: Mapping[str, str]) -> dict[str, Any]:
    """The published fields with nothing nested, which is all that a table or a GIS can show."""
    fields: dict[str, Any] = json.loads(alarm.model_dump_json())
    for name in _POSITIONS:
        position = fields.pop(name) or {}
        for axis in ("lat", "lon"):
            fields[name.replace("position", axis)] = position.get(axis)
    return fields | {"acknowledged": acknowledged.get(alarm.id)}
