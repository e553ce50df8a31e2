import asyncio
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import pytest

from magwatch.config import Config
from magwatch.lab.simulation import Buried, Survey
from magwatch.runtime.console import Console
from magwatch.runtime.desk import Desk
from magwatch.runtime.service import serve
from magwatch.runtime.storage.contacts import ContactJournal
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.stored import StoredSurvey
from magwatch.runtime.storage.tracks import TrackStore
from magwatch_adapters.errors import InputError
from tests.support.service import Instrument
from tests.support.surveys import alarms_of, surveyed, tracks_of
from tests.support.waiting import until

OBJECT = Buried(along_m=60, across_m=5, below_m=5.5, moment_am2=20)
SURVEY = Survey(seed=2, lines=2, line_m=120, objects=[OBJECT])
ALARMS, TRACKS = alarms_of(SURVEY), list(tracks_of(SURVEY, height_m=5.5))
RELEASED_JOURNAL = Path(__file__).parent / "storage/stored/journal_v1.sqlite3"


def configure(folder, port=1, **sensor):
    source = {"type": "tcp", "port": port, "format": "json"}
    sensors = [{"range_m": SURVEY.range_m, "source": source, **sensor}]
    return Config(http={"port": 0}, storage={"dir": folder}, sensors=sensors)


@asynccontextmanager
async def working(folder, alarms=(), tracks=(), faults=None):
    desk = Desk(configure(folder), faults or StorageFaults(), lambda: False)
    for alarm in alarms:
        desk.take_alarm(alarm)
    for track in tracks:
        desk.take_track(track)
    desk.flush()
    task = asyncio.create_task(desk.run(Console({"sensor": "sensor"})))
    await until(lambda: not desk.waiting)
    try:
        yield desk
    finally:
        desk.close()
        await task
        await desk.outbox.close()


async def test_survey_goes_on_after_a_restart_with_the_operators_work(tmp_path):
    async with working(tmp_path, ALARMS[:1], TRACKS[:4]) as desk:
        [first] = await desk.contacts()
        await desk.annotate(first.id, label="anchor", note="dive here")
        await desk.acknowledge([ALARMS[0].id, "unknown"])
    async with working(tmp_path, ALARMS, TRACKS[4:]) as desk:
        [second] = await desk.contacts()
        await desk.acknowledge([ALARMS[0].id])
        profiles = await desk.passes(first.id)

    [unbroken] = surveyed(SURVEY, 5.5)[0].contacts
    assert (first.located, second.located) == (False, True)
    assert (second.id, second.position, second.note) == (first.id, unbroken.position, "dive here")
    assert [each.alarm for each in profiles] == second.alarms
    stored = StoredSurvey.at(tmp_path)
    assert (stored.contacts(), stored.passes(first.id)) == ([second], profiles)
    assert list(stored.acknowledged()) == [ALARMS[0].id]
    topics = [each.topic for each in stored.contact_journal.read()]
    assert topics == ["contact", "contact", "sensor/acknowledgement", "contact"]


async def test_delivered_revisions_make_way_for_the_latest(tmp_path):
    async with working(tmp_path, ALARMS, TRACKS) as desk:
        [contact] = await desk.contacts()
        await desk.outbox._write()
        while desk.outbox.backlog:
            desk.outbox.mark_delivered(await desk.outbox.oldest())
    assert contact.revision > 1
    assert [each.revision for each in ContactJournal.in_folder(tmp_path).read()] == [
        contact.revision
    ]


async def test_note_on_an_unknown_contact_is_refused(tmp_path):
    async with working(tmp_path) as desk:
        with pytest.raises(InputError, match="no contact"):
            await desk.annotate("contact-0", note="?")


async def test_damaged_files_are_set_aside_and_the_survey_goes_on(tmp_path):
    for name in ("contacts", "track"):
        (tmp_path / f"{name}.sqlite3").write_bytes(b"scribble" * 1000)
    with pytest.raises(InputError, match=r"contacts\.sqlite3: cannot be read"):
        StoredSurvey(tmp_path).contacts()
    async with working(tmp_path, ALARMS, TRACKS, faults := StorageFaults()):
        pass
    assert len(faults.reasons) == len(list(tmp_path.glob("*.damaged-1.sqlite3"))) == 2
    assert len(StoredSurvey(tmp_path).contacts()) == 1


def test_track_comes_back_as_it_was_and_stays_within_its_quota(tmp_path):
    store = TrackStore.in_folder(tmp_path)
    store.write(TRACKS, {}, most_bytes=1e9)
    for back, track in zip(store.tracks(), TRACKS, strict=True):
        assert back.unwatched.tolist() == track.unwatched.tolist()
        np.testing.assert_array_equal([back.lat, back.field_nt], [track.lat, track.field_nt])
        np.testing.assert_allclose(back.weakest_nt, track.weakest_nt, rtol=1e-6)
    assert [each.time[0] for each in store.tracks(most_rows=1)] == [TRACKS[-1].time[0]]
    for _ in range(10):
        store.write(TRACKS * 3, {}, most_bytes=50_000)
    assert store.path.stat().st_size < 200_000


async def test_alarms_in_a_released_journal_stay_and_become_contacts(tmp_path):
    shutil.copy(RELEASED_JOURNAL, tmp_path / "journal.sqlite3")
    stored, stop = StoredSurvey.at(tmp_path), asyncio.Event()
    before = [entry.message for entry in stored.journal.read()]
    with Instrument() as instrument:
        config = configure(tmp_path, instrument.port, id="tail", range_m=(120, 360))
        task = asyncio.create_task(serve(config, stop))
        await until(lambda: len(stored.contacts()) == 2)
        stop.set()
        await task
    assert [entry.message for entry in stored.journal.read()] == before
    assert [each.alarms for each in stored.contacts()] == [[each.id] for each in stored.alarms()]
