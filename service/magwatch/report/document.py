"""Gathers a survey, and puts the report's sections together."""

import heapq
import os
import pickle
import weakref
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from importlib.resources import files
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

from magwatch.messages import Alarm, Track
from magwatch.report.findings import alarm_table, contact_card, contact_table
from magwatch.report.maps import Maps
from magwatch.report.markup import Markup, joined, tag
from magwatch.report.watch import Span, Watch, settings_table, widened
from magwatch.report.words import count
from magwatch.settings import DetectorSettings
from magwatch.survey.messages import Contact, Profile

_T = TypeVar("_T")

_MOST_ALARMS = 500
_SPOOL_BYTES = 8 << 20
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)


class Report:
    """Takes each sensor's track in order of time, each alarm once, and each contact once."""

    def __init__(self, title: str, sensors: Iterable[DetectorSettings]) -> None:
        self._title = title
        self._sensors = {sensor.id: sensor for sensor in sensors}
        self._tracks: _Spool[Track] = _Spool()
        self._alarms: _Spool[Alarm] = _Spool()
        self._contacts: _Spool[tuple[Contact, Sequence[Profile]]] = _Spool()
        self._spans: dict[str, Span] = {}

    def add_span(self, sensor_id: str, start_s: float, end_s: float) -> None:
        """The first and last time of a recording. What its track does not reach was not watched."""
        self._spans[sensor_id] = widened(self._spans.get(sensor_id), start_s, end_s)

    def add_track(self, track: Track) -> None:
        if len(track.time):
            self._tracks.append(track)

    def add_alarm(self, alarm: Alarm) -> None:
        if alarm.verdict != "rejected":
            self._alarms.append(alarm)

    def add_contact(self, contact: Contact, profiles: Sequence[Profile]) -> None:
        if not contact.merged_into:
            self._contacts.append((contact, profiles))

    def html(self, notes: Iterable[str] = ()) -> str:
        """``notes`` are lines about the data, for the top of the page."""
        contacts = sorted((contact for contact, _ in self._contacts), key=lambda each: each.number)
        maps, watch = Maps(self._tracks, contacts, self._sensors), Watch(self._tracks, self._spans)
        found = f"{count(len(contacts), 'contact')}, {count(len(self._alarms), 'alarm')}"
        facts = [("Found", found), *watch.facts(), *maps.facts()]
        blind = "Nothing was watched, so this report says nothing about what lies there."
        body = [
            tag("h1", self._title),
            tag("p", "Magnetometer survey. Times are UTC.", class_="key"),
            "" if watch.watched_s else tag("p", blind, class_="warning"),
            tag("dl", *(joined([tag("dt", name), tag("dd", value)]) for name, value in facts)),
            *(tag("p", note, class_="key") for note in notes),
            _section("Map", maps.survey()),
            _section("Smallest detectable object", maps.sensitivity()),
            _section("Contacts", contact_table(contacts)),
            self._loose_alarms(contacts),
            self._traces(),
            _section("What was not watched", watch.unwatched()),
            _section("Settings", settings_table(list(self._sensors.values()))),
            tag("footer", f"magwatch {version('magwatch')}"),
        ]
        style = Markup(files(__package__).joinpath("report.css").read_text("utf-8"))
        head = tag("head", _HEAD, tag("title", self._title), tag("style", style))
        page = f"<!doctype html>\n{tag('html', head, tag('body', *body), lang='en')}\n"
        # A file's name need not be valid Unicode.
        return page.encode(errors="replace").decode()

    def _traces(self) -> str:
        wanted = {
            alarm_id
            for contact, profiles in self._contacts
            for alarm_id in set(contact.alarms) - {profile.alarm for profile in profiles}
        }
        unfitted = {alarm.id: alarm for alarm in self._alarms if alarm.id in wanted}
        cards = sorted(
            (contact.number, contact_card(contact, profiles, unfitted))
            for contact, profiles in self._contacts
        )
        key = "Data (blue) and fit (grey), in nT against metres along each line."
        content = tag("p", key, class_="key"), *(card for _, card in cards)
        return _section("Traces", *content) if cards else ""

    def _loose_alarms(self, contacts: Iterable[Contact]) -> str:
        linked = {alarm_id for contact in contacts for alarm_id in contact.alarms}
        loose = (alarm for alarm in self._alarms if alarm.id not in linked)
        listed = heapq.nlargest(_MOST_ALARMS, loose, key=lambda alarm: alarm.statistic)
        if not listed:
            return ""
        left_out = sum(alarm.id not in linked for alarm in self._alarms) - len(listed)
        return _section(
            "Alarms that belong to no contact",
            alarm_table(sorted(listed, key=lambda alarm: alarm.cpa_time)),
            tag("p", f"{left_out} weaker ones are not listed.") if left_out else "",
        )


class _Spool(Generic[_T]):
    """A list that moves to a temporary file as it grows. It has one reader at a time."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[_T]:
        self._file.seek(0)
        for _ in range(self._length):
            yield pickle.load(self._file)

    def append(self, item: _T) -> None:
        self._file.seek(0, os.SEEK_END)
        pickle.dump(item, self._file)
        self._length += 1


def _section(heading: str, *content: str) -> Markup:
    return tag("section", tag("h2", heading), *content)
