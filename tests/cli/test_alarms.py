import csv
import json

import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.runtime.storage.contacts import ContactJournal
from magwatch.runtime.storage.journal import Journal
from magwatch.survey.messages import Acknowledgement
from tests.support.alarms import make_alarm, make_entry

STATES_OF_A_GLITCH = [("raised", None), ("final", "rejected")]


@pytest.fixture
def journal(tmp_path):
    journal = Journal.in_folder(tmp_path / "state")
    journal.write(
        [
            make_entry(make_alarm(0), delivered=True),
            make_entry(make_alarm(0, "final", range_m=405.0), delivered=True),
            make_entry(make_alarm(3600, sensor="wing", id="wing-3600")),
        ]
    )
    return journal


def alarms(*arguments):
    return CliRunner().invoke(main, ["alarms", *map(str, arguments)])


def listed(*arguments):
    return [(a["id"], a["state"]) for a in map(json.loads, alarms(*arguments).stdout.splitlines())]


def test_config_folder_and_file_list_each_pass_in_its_latest_state(tmp_path, journal):
    config = tmp_path / "site.toml"
    config.write_text('[[sensors]]\nrange_m = [1, 2]\nsource = { type = "file", path = "a" }')
    for place in (config, journal.path.parent, journal.path):
        assert listed(place) == [("tail-0", "final"), ("wing-3600", "raised")]


@pytest.mark.parametrize(
    "choice", [["--sensor", "wing"], ["--undelivered"], ["--since", "2026-05-28T21:00"]]
)
def test_filters_choose(journal, choice):
    assert listed(journal.path, *choice) == [("wing-3600", "raised")]


def test_exports_hold_the_final_estimates(journal):
    rows = list(csv.DictReader(alarms(journal.path, "--format", "csv").stdout.splitlines()))
    assert float(rows[0]["range_m"]) == 405
    assert len(json.loads(alarms(journal.path, "--format", "geojson").stdout)["features"]) == 2
    table = alarms(journal.path, "--format", "table").stdout.splitlines()
    assert table[1].split() == [
        "2026-05-28T20:26:40.000Z",
        "405",
        "-",
        "60",
        "final",
        "yes",
        "tail-0",
    ]


def test_damaged_journal_lists_what_it_can_and_exits_2(journal):
    journal.path.write_bytes(journal.path.read_bytes().replace(b'"id":"wing', b"?" * 10))
    result = alarms(journal.path)
    assert (result.exit_code, len(result.stdout.splitlines())) == (2, 1)
    assert f"{journal.path}: cannot be read past 1 alarms" in result.stderr


def test_folder_without_a_journal_is_an_error(tmp_path):
    assert "holds no journal.sqlite3" in alarms(tmp_path).stderr


def test_rejected_alarms_are_left_out_and_acknowledged_ones_say_when(journal):
    journal.write([make_entry(make_alarm(9, verdict=v, state=s)) for s, v in STATES_OF_A_GLITCH])
    notices = ContactJournal.in_folder(journal.path.parent)
    seen = Acknowledgement(id="tail-0", sensor="tail", time="2026-05-28T21:00:00Z")
    notices.write([notices.entry_of(seen)])
    rows = csv.DictReader(alarms(journal.path, "--format", "csv").stdout.splitlines())
    assert [(row["id"], row["acknowledged"]) for row in rows] == [
        ("tail-0", "2026-05-28T21:00:00.000Z"),
        ("wing-3600", ""),
    ]
