"""The survey of a running service: its contacts, its track, and what the operator adds to them."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

from pydantic import ValidationError

from magwatch.config import Config
from magwatch.messages import Alarm, Track, Waveform, from_unix
from magwatch.runtime.outbox import Outbox
from magwatch.runtime.storage.contacts import ContactJournal, Notice, latest
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.stored import PROFILES
from magwatch.runtime.storage.track_keeper import TrackKeeper
from magwatch.runtime.storage.tracks import TrackStore
from magwatch.runtime.worker import Worker
from magwatch.settings import DetectorSettings
from magwatch.survey.atlas import MOST_ROWS
from magwatch.survey.dossier import Dossier
from magwatch.survey.messages import Acknowledgement, Contact, Profile
from magwatch.survey.register import MOST_CONTACTS
from magwatch.survey.surveyor import Surveyor
from magwatch.survey.track import thinned

log = logging.getLogger(__name__)

_MOST_JOBS = 4000
_MOST_ALARMS = 1000
_MOST_UNDELIVERED = 10_000
_SHOWN_TOGETHER = 50
_GIVE_WAY_S, _GO_ON_S, _LOOK_EVERY_S = 0.1, 0.01, 0.002
_NOTICE_S = 600.0

NoticeOutbox = Outbox[Dossier | Acknowledgement, Notice]


class Display(Protocol):
    def show_track(self, track: Track) -> None: ...
    def show_contact(self, contact: Contact) -> None: ...
    def show_acknowledged(self, alarm_ids: Iterable[str]) -> None: ...


class _Job(NamedTuple):
    call: Callable[[], list[Dossier]]
    track: Track | None = None


class Desk:
    """Fits on a thread of its own, which gives way while ``is_urgent`` says an alarm may be near.

    What earlier runs stored is taken up in the background, so that watching starts at once.
    """

    def __init__(
        self, config: Config, faults: StorageFaults, is_urgent: Callable[[], bool]
    ) -> None:
        storage = config.storage
        journal = ContactJournal.in_folder(storage.dir)
        self.outbox: NoticeOutbox = Outbox(journal, faults, _MOST_UNDELIVERED)
        self.keeper = TrackKeeper(TrackStore.in_folder(storage.dir), 1e6 * storage.track_mb, faults)
        shared_error_m = {each.id: each.position_error_m for each in config.sensors}
        self.surveyor = Surveyor(config.sensors, shared_error_m, pause=self._give_way)
        self.revisions = self.skipped = self.failures = 0
        self._sensors = {each.id: each for each in config.sensors}
        self._is_urgent = is_urgent
        self._thread = Worker("contacts")
        self._display: Display | None = None
        self._jobs: deque[_Job] = deque()
        self._alarms: dict[str, str] = {}
        """The sensor of each recent alarm."""
        self._acknowledged: set[str] = set()
        self._resumed, self._wanted = asyncio.Event(), asyncio.Event()
        self._closing = False
        self._going_on_until_s = self._trouble_until_s = -math.inf
        self._trouble = ""
        for sensor in config.sensors:
            settings = sensor.model_dump_json(include=set(DetectorSettings.model_fields))
            self.keeper.keep_detail("settings", sensor.id, settings)

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    @property
    def trouble(self) -> str | None:
        return self._trouble if time.monotonic() < self._trouble_until_s else None

    def take_alarm(self, alarm: Alarm) -> None:
        """New, or from the journal: one that is already part of a contact changes nothing."""
        self._alarms[alarm.id] = alarm.sensor
        if len(self._alarms) > _MOST_ALARMS:
            self._acknowledged.discard(oldest := next(iter(self._alarms)))
            del self._alarms[oldest]
        if alarm.waveform:
            self.keeper.keep_detail("waveform", alarm.id, alarm.waveform.model_dump_json())
        if alarm.state == "final":
            bare = alarm.model_copy(update={"waveform": None})
            self._queue(_Job(partial(self.surveyor.feed, [bare])))

    def take_track(self, track: Track) -> None:
        track = thinned(track, self._sensors[track.sensor].range_m[0])
        self.keeper.keep(track)
        self._queue(_Job(partial(self.surveyor.feed, (), [track]), track))

    def flush(self, sensor: str | None = None) -> None:
        """No more track is coming for now."""
        self._queue(_Job(partial(self.surveyor.flush, sensor)))

    async def acknowledge(self, alarm_ids: Iterable[str]) -> None:
        """Ids that are unknown, or acknowledged already, are passed over."""
        await self._resumed.wait()
        new = [each for each in dict.fromkeys(alarm_ids) if each in self._alarms]
        new = [each for each in new if each not in self._acknowledged]
        self._acknowledged.update(new)
        for alarm_id in new:
            sensor, now = self._alarms[alarm_id], from_unix(time.time())
            self.outbox.post(Acknowledgement(id=alarm_id, sensor=sensor, time=now))
        if self._display:
            self._display.show_acknowledged(new)

    async def annotate(
        self, contact_id: str, label: str | None = None, note: str | None = None
    ) -> None:
        """None leaves a text as it is. Raises InputError for an unknown id or an unfit text."""

        async def revise() -> None:
            register = self.surveyor.register
            self._announce([await self._thread.run(register.annotate, contact_id, label, note)])

        await self._resumed.wait()
        # Once the register has the revision it must be journalled, even if the browser has gone.
        await asyncio.shield(revise())

    async def contacts(self) -> list[Contact]:
        await self._resumed.wait()
        return await self._thread.run(lambda: self.surveyor.contacts)

    async def passes(self, contact_id: str) -> list[Profile]:
        with suppress(ValidationError):
            return PROFILES.validate_json(await self.keeper.detail("profiles", contact_id) or "[]")
        return []

    async def waveform(self, alarm_id: str) -> Waveform | None:
        with suppress(ValidationError):
            return Waveform.model_validate_json(
                await self.keeper.detail("waveform", alarm_id) or ""
            )
        return None

    async def run(self, display: Display) -> None:
        """Works until :meth:`close`, and then through what is left."""
        self._display = display
        await self._resume(display)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.keeper.run(), name="keep the track")
            while self._jobs or not self._closing:
                if self._jobs:
                    await self._do(self._jobs.popleft(), display)
                else:
                    self._wanted.clear()
                    await self._wanted.wait()
            self.keeper.close()
        self._thread.close()

    def close(self) -> None:
        self._closing = True
        self._wanted.set()

    async def _resume(self, display: Display) -> None:
        notices = await self.outbox.recover(most=2 * MOST_CONTACTS)
        for count, news in enumerate(latest(notices)):
            if isinstance(news, Dossier):
                self.surveyor.register.file(news)
                display.show_contact(news.contact)
            elif news.id in self._alarms:
                self._acknowledged.add(news.id)
            if not count % _SHOWN_TOGETHER:
                await asyncio.sleep(0)
        display.show_acknowledged(self._acknowledged)
        async for tracks in self.keeper.stored(MOST_ROWS):
            for track in tracks:
                if track.sensor in self._sensors:
                    self.surveyor.restore(track)
                    display.show_track(track)
        self._jobs.appendleft(_Job(self.surveyor.resume))
        self._resumed.set()

    async def _do(self, job: _Job, display: Display) -> None:
        if job.track:
            display.show_track(job.track)
        try:
            self._announce(await self._thread.run(self._in_turn, job))
        except Exception as error:
            self.failures += 1
            self._complain(f"a contact could not be fitted ({type(error).__name__}: {error})")
            log.exception("%s", self._trouble)

    def _announce(self, revisions: Sequence[Dossier]) -> None:
        for dossier in revisions:
            contact = dossier.contact
            self.revisions += 1
            self.outbox.post(dossier)
            if dossier.profiles is not None:
                text = PROFILES.dump_json(dossier.profiles).decode()
                self.keeper.keep_detail("profiles", contact.id, text)
            if self._display:
                self._display.show_contact(contact)
            log.debug("contact %s, revision %d", contact.id, contact.revision)

    def _queue(self, job: _Job) -> None:
        """A stretch of track is skipped before an alarm is."""
        self._jobs.append(job)
        self._wanted.set()
        if len(self._jobs) > _MOST_JOBS:
            del self._jobs[next((k for k, each in enumerate(self._jobs) if each.track), 0)]
            self.skipped += 1
            self._complain("contacts are fitted too slowly, and part of the track is skipped")

    def _complain(self, trouble: str) -> None:
        self._trouble, self._trouble_until_s = trouble, time.monotonic() + _NOTICE_S

    def _in_turn(self, job: _Job) -> list[Dossier]:
        """A job comes with the block that brought it, whose alarms are still on their way out."""
        self._give_way()
        return job.call()

    def _give_way(self) -> None:
        """Threads share the interpreter. Under constant load, fitting still gets a tenth of it."""
        began_s = time.monotonic()
        while began_s > self._going_on_until_s and self._is_urgent():
            time.sleep(_LOOK_EVERY_S)
            if time.monotonic() - began_s > _GIVE_WAY_S:
                self._going_on_until_s = time.monotonic() + _GO_ON_S
