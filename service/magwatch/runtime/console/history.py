"""What the console remembers, so that a browser can ask for all that it has not yet seen.

Every item carries the revision at which it appeared. A browser sends the last revision that it
knows, and so the service keeps nothing for any one browser.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from itertools import count
from typing import NamedTuple

from magwatch.messages import Alarm, Position, Status, Trace
from magwatch.runtime.console.strip_chart import MAX_COLUMNS, StripChart

MAX_ALARMS = 200
MAX_FIXES = 4000
_FIXES_PER_FAR_RANGE = 4
_METRES_PER_DEGREE = 111_195.0


class _Fix(NamedTuple):
    revision: int
    position: Position
    watched: bool


class _KeptAlarm(NamedTuple):
    revision: int
    alarm: Alarm
    waveform_json: str | None


class _Sensor:
    def __init__(self, label: str, next_revision: Callable[[], int]) -> None:
        self.label = label
        self.status: Status | None = None
        self.chart = StripChart(next_revision)
        self.track: deque[_Fix] = deque(maxlen=MAX_FIXES)


class History:
    """The recent past of every sensor, within fixed bounds."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._next_revision = count(1).__next__
        self._sensors = {
            sensor_id: _Sensor(label, self._next_revision) for sensor_id, label in labels.items()
        }
        self._alarms: dict[str, _KeptAlarm] = {}

    def add_trace(self, sensor_id: str, trace: Trace) -> None:
        self._sensors[sensor_id].chart.add(trace)

    def add_status(self, status: Status) -> None:
        sensor = self._sensors[status.sensor]
        sensor.status = status
        if status.position is None:
            return
        fix = _Fix(self._next_revision(), status.position, status.state == "watching")
        spacing_m = status.weakest[-1].range_m / _FIXES_PER_FAR_RANGE if status.weakest else 1.0
        if not sensor.track or _adds_to_track(fix, sensor.track[-1], spacing_m):
            sensor.track.append(fix)

    def add_alarm(self, alarm: Alarm) -> None:
        known = self._alarms.get(alarm.id)
        if known and known.alarm.state == "final":
            return
        # As text, a waveform takes a fraction of the memory of its lists.
        waveform_json = alarm.waveform.model_dump_json() if alarm.waveform else None
        bare = alarm.model_copy(update={"waveform": None})
        self._alarms[alarm.id] = _KeptAlarm(self._next_revision(), bare, waveform_json)
        if len(self._alarms) > MAX_ALARMS:
            del self._alarms[next(iter(self._alarms))]

    def waveform_json(self, alarm_id: str) -> str | None:
        """The data and the fit of an alarm, if they are still kept."""
        kept = self._alarms.get(alarm_id)
        return kept.waveform_json if kept else None

    def since(self, revision: int) -> tuple[dict[str, object], list[dict[str, object]]]:
        """What is new after ``revision``: for the service as a whole, and for each sensor."""
        sensors: list[dict[str, object]] = [
            {
                "id": sensor_id,
                "label": sensor.label,
                "status": sensor.status,
                "stretches": sensor.chart.since(revision),
                "fixes": [
                    (round(fix.position.lat, 7), round(fix.position.lon, 7), fix.watched)
                    for fix in sensor.track
                    if fix.revision > revision
                ],
            }
            for sensor_id, sensor in self._sensors.items()
        ]
        service = {
            "revision": self._next_revision(),
            "limits": {"alarms": MAX_ALARMS, "columns": MAX_COLUMNS, "fixes": MAX_FIXES},
            "alarms": [kept.alarm for kept in self._alarms.values() if kept.revision > revision],
        }
        return service, sensors


def _adds_to_track(fix: _Fix, last: _Fix, spacing_m: float) -> bool:
    here, there = fix.position, last.position
    east_deg = math.remainder(here.lon - there.lon, 360) * math.cos(math.radians(here.lat))
    moved_m = math.hypot(here.lat - there.lat, east_deg) * _METRES_PER_DEGREE
    return fix.watched != last.watched or moved_m >= spacing_m
