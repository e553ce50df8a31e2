import asyncio
import errno
import threading

import pytest

from magwatch.runtime.outbox import Outbox
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.journal import Journal
from tests.support.alarms import make_alarm, make_entry
from tests.support.waiting import until


class FaultyJournal(Journal):
    """A real journal on a disk that can be filled or stalled."""

    def __init__(self, path):
        super().__init__(path)
        self.full = False
        self.moving = threading.Event()
        self.moving.set()

    def write(self, entries):
        self.moving.wait()
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        super().write(entries)


@pytest.fixture
def journal(tmp_path):
    return FaultyJournal(tmp_path / "journal.sqlite3")


@pytest.fixture
def faults():
    return StorageFaults()


@pytest.fixture
async def outbox(journal, faults):
    outbox = Outbox(journal, faults, most_waiting=50)
    keeper = asyncio.create_task(outbox.keep_journal())
    yield outbox
    keeper.cancel()
    journal.moving.set()
    await outbox.close()


async def deliver_all(outbox):
    ids = []
    while outbox.backlog:
        letter = await outbox.oldest()
        outbox.mark_delivered(letter)
        ids.append(letter.entry.id)
    return ids


async def test_alarm_is_in_the_journal_before_it_is_offered(outbox, journal):
    journal.moving.clear()
    outbox.post(make_alarm())
    asyncio.get_running_loop().call_later(0.05, journal.moving.set)
    letter = await outbox.oldest()
    assert list(journal.read()) == [letter.entry]


async def test_recovery_offers_the_undelivered_in_order(outbox, journal):
    journal.write(make_entry(make_alarm(cpa_s=n), delivered=n < 2) for n in range(5))
    assert len(await outbox.recover()) == 5
    assert await deliver_all(outbox) == ["tail-2", "tail-3", "tail-4"]
    await until(lambda: all(entry.delivered for entry in journal.read()))


async def test_stalled_disk_delays_delivery_only_briefly(outbox, journal):
    journal.moving.clear()
    for n in range(20):
        outbox.post(make_alarm(cpa_s=n))
    assert len(await asyncio.wait_for(deliver_all(outbox), 10)) == 20


async def test_full_disk_is_reported_and_caught_up_with(outbox, journal, faults):
    journal.full = True
    outbox.post(make_alarm())
    assert await deliver_all(outbox) == ["tail-0"]
    assert faults.reasons == ["alarms are published but not journalled: the disk is full"]
    journal.full = False
    await until(lambda: not faults.reasons)
    assert [(entry.id, entry.delivered) for entry in journal.read()] == [("tail-0", True)]


async def test_damage_while_running_moves_the_backlog_to_a_new_journal(outbox, journal, faults):
    outbox.post(make_alarm(cpa_s=1))
    await outbox.oldest()
    journal.path.write_bytes(b"scribble" * 1000)
    outbox.post(make_alarm(cpa_s=2))
    await until(lambda: faults.reasons and list(journal.read()))
    assert [entry.id for entry in journal.read()] == ["tail-1", "tail-2"]
    assert "journal.damaged-1.sqlite3" in faults.reasons[0]
    assert journal.path.with_stem("journal.damaged-1").read_bytes() == b"scribble" * 1000


async def test_recovery_salvages_what_precedes_the_damage(outbox, journal):
    journal.write(make_entry(make_alarm(cpa_s=n)) for n in range(5))
    journal.path.write_bytes(journal.path.read_bytes().replace(b'"id":"tail-3"', b"?" * 13))
    await outbox.recover()
    assert [entry.id for entry in journal.read()] == ["tail-0", "tail-1", "tail-2"]
    assert await deliver_all(outbox) == ["tail-0", "tail-1", "tail-2"]


async def test_lost_broker_gets_its_last_alarms_again_but_only_once(outbox):
    for n in range(2):
        outbox.post(make_alarm(cpa_s=n))
    await deliver_all(outbox)
    outbox.post(make_alarm(cpa_s=2))
    outbox.resend_latest()
    assert await deliver_all(outbox) == ["tail-0", "tail-1", "tail-2"]
    outbox.resend_latest()
    assert await deliver_all(outbox) == ["tail-2"]


async def test_full_backlog_drops_the_oldest_and_counts_them(outbox):
    for n in range(53):
        outbox.post(make_alarm(cpa_s=n))
    assert outbox.dropped == 3
    assert await deliver_all(outbox) == [f"tail-{n}" for n in range(3, 53)]
