"""The contacts, the coverage and the report of ``replay``."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from magwatch.export.contacts import CONTACT_EXPORTS
from magwatch.export.coverage import CoverageMap
from magwatch.messages import Alarm, Track
from magwatch.replay.summary import Summary
from magwatch.report import Report
from magwatch.settings import DetectorSettings
from magwatch.survey.dossier import Dossier
from magwatch.survey.messages import Profile
from magwatch.survey.positioning import lag_caution
from magwatch.survey.surveyor import Surveyor
from magwatch.survey.track import thinned
from magwatch_adapters.errors import InputError

_MOST_ROWS = 3_000_000
_MOST_CONTACTS = 200_000


class SurveyOutputs:
    """One survey, from any number of recordings. ``files`` are by their flags."""

    def __init__(
        self,
        files: Mapping[str, Path],
        name: str,
        settings: DetectorSettings,
        position_error_m: float,
    ) -> None:
        for flag in sorted(files.keys() - {"report"}):
            if settings.platform == "fixed":
                raise InputError(f"--{flag} is for a sensor that moves over the ground")
        self._settings = settings
        self._layout = _layout_of(files["contacts"]) if "contacts" in files else "json"
        self._coverage = CoverageMap([settings]) if "coverage" in files else None
        self._report = Report(Path(name).name, [settings]) if "report" in files else None
        self._surveyor = None
        if files.keys() - {"coverage"}:
            self._surveyor = Surveyor(
                [settings],
                {settings.id: position_error_m},
                most_rows=_MOST_ROWS,
                most_contacts=_MOST_CONTACTS,
            )
        self._profiles: dict[str, list[Profile]] = {}
        self._notes: list[str] = []
        self._unplaced = 0

    def add(self, alarms: Sequence[Alarm], tracks: Iterable[Track]) -> None:
        tracks = [thinned(track, self._settings.range_m[0]) for track in tracks]
        self._unplaced += sum(alarm.sensor_position is None for alarm in alarms)
        if self._coverage:
            for track in tracks:
                self._coverage.add(track)
        if self._report:
            _tell(self._report, alarms, tracks)
        if self._surveyor:
            self._keep(self._surveyor.feed(alarms, tracks))

    def end_recording(self, summary: Summary, description: str) -> None:
        self._notes += description.splitlines()
        if self._report and summary.start and summary.end:
            span_s = summary.start.timestamp(), summary.end.timestamp()
            self._report.add_span(self._settings.id, *span_s)
        if self._surveyor:
            self._keep(self._surveyor.flush())

    def text(self, flag: str) -> Iterable[str]:
        if flag == "coverage" and self._coverage:
            return self._coverage.as_geojson()
        contacts = self._surveyor.contacts if self._surveyor else []
        if flag == "report" and self._report:
            for contact in contacts:
                self._report.add_contact(contact, self._profiles.get(contact.id, []))
            return [self._report.html([*self._notes, *self.remarks()])]
        return CONTACT_EXPORTS[self._layout](contacts)

    def remarks(self) -> list[str]:
        """For people, at the end."""
        remarks = []
        if self._coverage and self._coverage.is_empty:
            remarks.append(
                "No ground is covered. That takes positions, and --height or a column agl from"
                " which the object can be found."
            )
        if self._surveyor and self._settings.platform == "moving":
            contacts = self._surveyor.contacts
            located = sum(each.located for each in contacts)
            remarks.append(f"Contacts: {len(contacts)}, of which {located} located.")
            if self._unplaced:
                remarks.append(f"Alarms without a position give no contact: {self._unplaced}.")
            if forgotten := self._surveyor.register.forgotten:
                remarks.append(f"The oldest {forgotten} are left out: replay the survey in parts.")
            if caution := lag_caution(self._surveyor.positioning[self._settings.id].lag_m):
                remarks.append(f"Caution: {caution}.")
        return remarks

    def _keep(self, revisions: Iterable[Dossier]) -> None:
        for dossier in revisions:
            if self._report and dossier.profiles is not None:
                self._profiles[dossier.contact.id] = dossier.profiles


def _tell(report: Report, alarms: Iterable[Alarm], tracks: Iterable[Track]) -> None:
    try:
        for track in tracks:
            report.add_track(track)
        for alarm in alarms:
            report.add_alarm(alarm)
    except OSError as error:
        raise InputError(f"{tempfile.gettempdir()}: cannot be written: {error.strerror}") from None


def _layout_of(path: Path) -> str:
    layout = path.suffix.lower().removeprefix(".")
    if layout not in CONTACT_EXPORTS.keys() - {"json"}:
        raise InputError(f"{path}: --contacts writes .geojson, .csv, .kml or .gpx")
    return layout
