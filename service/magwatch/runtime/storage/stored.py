"""What a service has stored, for commands that read it. The service may be running."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter, ValidationError

from magwatch.config import load_config
from magwatch.messages import Alarm, Track, Waveform, format_time
from magwatch.runtime.storage.contacts import ContactJournal, latest
from magwatch.runtime.storage.database import Database
from magwatch.runtime.storage.journal import Journal
from magwatch.runtime.storage.tracks import TrackStore
from magwatch.settings import DetectorSettings
from magwatch.survey.dossier import Dossier
from magwatch.survey.messages import Acknowledgement, Contact, Profile
from magwatch_adapters.errors import InputError

PROFILES = TypeAdapter(list[Profile])


class StoredSurvey:
    """Every call raises InputError, naming the file, if that cannot be read."""

    def __init__(self, folder: Path) -> None:
        self.journal = Journal.in_folder(folder)
        self.contact_journal = ContactJournal.in_folder(folder)
        self._track = TrackStore.in_folder(folder)

    @classmethod
    def at(cls, place: Path) -> Self:
        """From a config, a storage folder, or one of the files in such a folder."""
        if place.suffix == ".sqlite3":
            stored = cls(place.parent)
            if place.stem.startswith(ContactJournal.NAME):
                stored.contact_journal = ContactJournal(place)
            elif not place.stem.startswith(TrackStore.NAME):
                stored.journal = Journal(place)
            return stored
        stored = cls(place if place.is_dir() else load_config(place).storage.dir)
        if place.is_dir() and not (stored.journal.path.exists() or stored._track.path.exists()):
            raise InputError(f"{place}: holds no {stored.journal.path.name}")
        return stored

    def settings(self) -> list[DetectorSettings]:
        """Of each sensor, as it last ran."""
        with _reading(self._track):
            return list(map(DetectorSettings.model_validate_json, self._track.details("settings")))

    def tracks(self) -> Iterator[Track]:
        with _reading(self._track):
            yield from self._track.tracks()

    def contacts(self) -> list[Contact]:
        """In the order in which they appeared, without those merged into others."""
        found = (each.contact for each in self._notices() if isinstance(each, Dossier))
        return sorted((each for each in found if not each.merged_into), key=lambda c: c.number)

    def passes(self, contact_id: str) -> list[Profile]:
        with _reading(self._track):
            return PROFILES.validate_json(self._track.detail("profiles", contact_id) or "[]")

    def alarms(self) -> list[Alarm]:
        """Each in its latest state, without those rejected."""
        with _reading(self.journal):
            alarms = {entry.id: entry.alarm for entry in self.journal.read()}
        return [alarm for alarm in alarms.values() if alarm.verdict != "rejected"]

    def acknowledged(self) -> dict[str, str]:
        """By the alarm's id, when it was."""
        seen = (each for each in self._notices() if isinstance(each, Acknowledgement))
        return {each.id: format_time(each.time) for each in seen}

    def waveform(self, alarm_id: str) -> Waveform | None:
        with _reading(self._track):
            text = self._track.detail("waveform", alarm_id)
            return Waveform.model_validate_json(text) if text else None

    def _notices(self) -> Iterator[Dossier | Acknowledgement]:
        with _reading(self.contact_journal):
            return latest(self.contact_journal.read())


@contextmanager
def _reading(database: Database) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{database.path}: cannot be read: {error}") from None
    except ValidationError:
        raise InputError(f"{database.path}: cannot be read: it holds a damaged row") from None
