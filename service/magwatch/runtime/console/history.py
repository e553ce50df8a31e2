"""What the console remembers, so that a browser can ask for all that it has not yet seen.

Every item carries the revision at which it appeared. A browser sends the last revision that it
knows, and so the service keeps nothing for any one browser.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import count, takewhile
from typing import NamedTuple

from magwatch.messages import Alarm, Status, Trace, Track
from magwatch.report.legs import LEVELS_NT
from magwatch.runtime.console.strip_chart import MAX_COLUMNS, StripChart
from magwatch.runtime.console.trail import MAX_FIXES, MAX_LEGS, Trail
from magwatch.survey.messages import MAX_LABEL, MAX_NOTE, Contact

MAX_ALARMS = 200
MAX_CONTACTS = 10_000
_LIMITS = {
    "alarms": MAX_ALARMS,
    "columns": MAX_COLUMNS,
    "contacts": MAX_CONTACTS,
    "fixes": MAX_FIXES,
    "label": MAX_LABEL,
    "legs": MAX_LEGS,
    "note": MAX_NOTE,
}


class _KeptAlarm(NamedTuple):
    revision: int
    alarm: Alarm
    waveform_json: str | None
    acknowledged: bool


class _KeptContact(NamedTuple):
    revision: int
    own_revision: int
    json: bytes


class _Sensor:
    def __init__(
        self, label: str, target_moment_am2: float | None, next_revision: Callable[[], int]
    ) -> None:
        self.label = label
        self.status: Status | None = None
        self.chart = StripChart(next_revision)
        self.trail = Trail(target_moment_am2, next_revision)


class History:
    """The recent past of every sensor, within fixed bounds."""

    def __init__(self, labels: Mapping[str, str], moments_am2: Mapping[str, float | None]) -> None:
        self._next_revision = count(1).__next__
        self._sensors = {
            sensor_id: _Sensor(label, moments_am2.get(sensor_id), self._next_revision)
            for sensor_id, label in labels.items()
        }
        self._alarms: dict[str, _KeptAlarm] = {}
        self._contacts: dict[str, _KeptContact] = {}
        self._contacts_dropped = 0

    def add_trace(self, sensor_id: str, trace: Trace) -> None:
        self._sensors[sensor_id].chart.add(trace)

    def add_status(self, status: Status) -> None:
        sensor = self._sensors[status.sensor]
        sensor.status = status
        sensor.trail.add_status(status)

    def add_track(self, track: Track) -> None:
        """A stored track may be of a sensor that has left the config."""
        if sensor := self._sensors.get(track.sensor):
            sensor.trail.add_track(track)

    def add_alarm(self, alarm: Alarm) -> None:
        known = self._alarms.get(alarm.id)
        if known and known.alarm.state == "final":
            return
        # As text, a waveform takes a fraction of the memory of its lists.
        waveform_json = alarm.waveform.model_dump_json() if alarm.waveform else None
        bare = alarm.model_copy(update={"waveform": None})
        acknowledged = bool(known and known.acknowledged)
        self._alarms[alarm.id] = _KeptAlarm(
            self._next_revision(), bare, waveform_json, acknowledged
        )
        if len(self._alarms) > MAX_ALARMS:
            del self._alarms[next(iter(self._alarms))]

    def acknowledge(self, alarm_ids: Iterable[str]) -> None:
        for alarm_id in alarm_ids:
            if kept := self._alarms.get(alarm_id):
                revision = self._next_revision()
                self._alarms[alarm_id] = kept._replace(revision=revision, acknowledged=True)

    def add_contact(self, contact: Contact) -> None:
        known = self._contacts.get(contact.id)
        if known and known.own_revision >= contact.revision:
            return
        # In the order of their last change, so that a poll need not look at them all.
        self._contacts.pop(contact.id, None)
        json = contact.model_dump_json().encode()
        self._contacts[contact.id] = _KeptContact(self._next_revision(), contact.revision, json)
        if len(self._contacts) > MAX_CONTACTS:
            del self._contacts[next(iter(self._contacts))]
            self._contacts_dropped += 1

    def contacts_json(self, revision: int) -> bytes:
        """The list of the contacts that have changed after ``revision``."""
        new = [*takewhile(lambda kept: kept.revision > revision, reversed(self._contacts.values()))]
        return b"[%b]" % b",".join(kept.json for kept in reversed(new))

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
                **sensor.trail.since(revision),
            }
            for sensor_id, sensor in self._sensors.items()
        ]
        alarms = [kept for kept in self._alarms.values() if kept.revision > revision]
        service = {
            "revision": self._next_revision(),
            "limits": _LIMITS,
            "levels_nt": LEVELS_NT,
            "alarms": [kept.alarm for kept in alarms],
            "acknowledged": [kept.alarm.id for kept in alarms if kept.acknowledged],
            "contacts_dropped": self._contacts_dropped,
        }
        return service, sensors
