import sqlite3
from contextlib import closing

import pytest

from magwatch.runtime.storage.journal import Journal, is_damage
from tests.support.alarms import make_alarm, make_entry


@pytest.fixture
def journal(tmp_path):
    return Journal.in_folder(tmp_path / "state")


def test_entries_come_back_in_the_order_written_whatever_their_times(journal):
    entries = [make_entry(make_alarm(cpa_s=-n), written_s=-float(n)) for n in range(250)]
    journal.write(entries)
    assert list(journal.read()) == entries


def test_writing_an_entry_again_changes_its_delivery_and_not_its_place(journal):
    first, second = (make_entry(make_alarm(cpa_s=n)) for n in range(2))
    journal.write([first, second])
    journal.write([first._replace(delivered=True)])
    assert list(journal.read()) == [first._replace(delivered=True), second]


def test_full_journal_keeps_the_newest_and_stops_growing(tmp_path):
    journal, sizes = Journal(tmp_path / "small.sqlite3", most_messages=100), []
    for batch in range(20):
        entries = [make_entry(make_alarm(cpa_s=100 * batch + n)) for n in range(100)]
        journal.write(entries)
        sizes.append(journal.path.stat().st_size)
    assert list(journal.read()) == entries
    assert sizes[-1] < 1.1 * sizes[2]


def test_reading_an_absent_journal_does_not_create_it(journal):
    assert list(journal.read()) == []
    assert not journal.path.exists()


def test_journal_of_a_later_version_is_refused_untouched(journal):
    journal.write([])
    with closing(sqlite3.connect(journal.path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = journal.path.read_bytes()
    with pytest.raises(sqlite3.Error, match="format 2"):
        journal.write([make_entry(make_alarm())])
    assert journal.path.read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + bytes(4096) + data[12288:],
        lambda data: data.replace(b'"statistic"', b'"sta\xffistic"', 1),
    ],
    ids=["overwritten", "cut", "zeroed page", "flipped byte"],
)
def test_damage_is_told_from_other_failures(journal, spoil):
    journal.write([make_entry(make_alarm(cpa_s=n)) for n in range(100)])
    journal.path.write_bytes(spoil(journal.path.read_bytes()))
    with pytest.raises(sqlite3.Error) as raised:
        list(journal.read()) and journal.check()
    assert is_damage(raised.value)


def test_journal_that_cannot_be_opened_is_not_damaged(journal):
    journal.path.mkdir(parents=True)
    with pytest.raises(sqlite3.Error) as raised:
        journal.write([])
    assert not is_damage(raised.value)


def test_setting_aside_twice_keeps_both_files(journal):
    journal.path.parent.mkdir()
    kept = []
    for content in (b"first", b"second"):
        journal.path.write_bytes(content)
        kept.append(journal.set_aside())
    assert [path.read_bytes() for path in kept] == [b"first", b"second"]
