"""A small survey through the real detector: replayed, and live with a kill in the middle."""

import csv
import json

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.lab.simulation import Buried, Geology, Survey
from magwatch.runtime.storage.stored import StoredSurvey
from magwatch.survey.messages import Contact
from magwatch.survey.places import Plane
from tests.support.broker import Broker, needs_mosquitto
from tests.support.service import Instrument, ServiceProcess, Subscriber, wait_for

PLACES = [(200, 3), (100, 12), (220, 20)]
SURVEY = Survey(
    seed=4,
    lines=4,
    line_m=300,
    range_m=(4, 12),
    geology=Geology(rms_nt=8, depth_m=25),
    objects=[Buried(along_m=x, across_m=y, below_m=5.5, moment_am2=20) for x, y in PLACES],
)
SAMPLES = SURVEY.samples()
TASK = ("--range", 4, 12, "--pfa", 1e-8, "--height", 5.5, "--target-moment", 3)
SENSOR = "[[sensors]]\nrange_m = [4, 12]\npfa = 1e-8\nheight_m = 5.5\ntarget_moment_am2 = 3\n"
SECOND_TURN = int(np.flatnonzero(SURVEY.path().line == 2)[0]) - 30


def magwatch(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def recording(path, samples=SAMPLES):
    table = np.column_stack(list(samples.columns.values()))
    np.savetxt(path, table, "%.17g", ",", header=",".join(samples.columns), comments="")
    return path


def read_contacts(text):
    return [Contact.model_validate(each["properties"]) for each in json.loads(text)["features"]]


def assert_all_found(contacts):
    assert len(contacts) == len(PLACES)
    for true in SURVEY.truth():
        assert min(abs(Plane(true.lat, true.lon).of(each.position)) for each in contacts) < 1


def assert_all_covered(path):
    ground = shapely.from_geojson(path.read_text())
    assert all(shapely.contains_xy(ground, true.lon, true.lat) for true in SURVEY.truth())
    assert not shapely.contains_xy(ground, SURVEY.lon_deg - 0.0003, SURVEY.lat_deg)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    names = {"contacts": "c.geojson", "coverage": "ground.geojson", "report": "survey.html"}
    flags = [each for flag, name in names.items() for each in (f"--{flag}", folder / name)]
    result = magwatch("replay", recording(folder / "day.csv"), *TASK, *flags)
    assert result.exit_code == 0, result.output
    return folder


def test_replay_writes_the_contacts_the_coverage_and_the_report(replayed):
    assert_all_found(read_contacts((replayed / "c.geojson").read_text()))
    assert_all_covered(replayed / "ground.geojson")
    assert "C3" in (replayed / "survey.html").read_text()


def test_two_recordings_make_one_list(tmp_path):
    halves = SAMPLES[:SECOND_TURN], SAMPLES[SECOND_TURN:]
    files = [recording(tmp_path / f"{k}.csv", half) for k, half in enumerate(halves)]
    result = magwatch("replay", *files, *TASK, "--contacts", tmp_path / "list.csv")
    rows = list(csv.DictReader((tmp_path / "list.csv").read_text().splitlines()))
    assert [row["located"] for row in rows] == ["True"] * len(PLACES)
    printed = {json.loads(line)["id"] for line in result.stdout.splitlines()}
    assert {alarm for row in rows for alarm in row["alarms"].split()} == printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--contacts", "list.txt"], ".geojson, .csv, .kml or .gpx"),
        (["--coverage", "ground.geojson"], "--target-moment"),
        (["--contacts", "list.csv", "--position-error", "-1"], "--position-error"),
        (["day.csv", "--summary", "counts.json"], "of one recording"),
    ],
)
def test_mistakes_are_named_before_the_search(replayed, monkeypatch, flags, cause):
    monkeypatch.chdir(replayed)
    result = magwatch("replay", "day.csv", "--range", 4, 12, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@needs_mosquitto
def test_kill_9_in_mid_survey_loses_and_doubles_no_contact(tmp_path, replayed):
    def heard():
        latest = {}
        for topic, text in list(subscriber.messages):
            if topic == "magwatch/contact":
                new = Contact.model_validate_json(text)
                old = latest.setdefault(new.id, new)
                assert old.revision != new.revision or old == new
                latest[new.id] = max(old, new, key=lambda each: each.revision)
        return [each for each in latest.values() if not each.merged_into]

    with Broker(tmp_path) as broker, Subscriber(broker.port) as subscriber, Instrument() as wire:
        config = f"[mqtt]\nport = {broker.port}\n{SENSOR}source = {wire.source}\n"
        with ServiceProcess(tmp_path, config) as service:
            stored = StoredSurvey(service.storage)
            wire.send(SAMPLES[:SECOND_TURN])
            stored_s = SAMPLES.column("time")[SECOND_TURN] - 60
            wait_for(lambda: heard() and any(each.time[-1] > stored_s for each in stored.tracks()))
            service.kill()
            service.start()
            wire.accept()
            wire.send(SAMPLES[SECOND_TURN:])
            wait_for(lambda: service.metric("magwatch_samples_total") == len(SAMPLES) - SECOND_TURN)
            wait_for(lambda: sum(each.located for each in heard()) == len(PLACES))
            assert service.metric("magwatch_contacts", shape="point") == len(PLACES)
            assert service.stop() == 0
        wait_for(lambda: heard() == stored.contacts())

    ground = tmp_path / "ground.geojson"
    listed = magwatch("contacts", service.config, "--format", "geojson", "--coverage", ground)
    unbroken = read_contacts((replayed / "c.geojson").read_text())
    for live, replay in zip(read_contacts(listed.stdout), unbroken, strict=True):
        assert abs(Plane.at(live.position).of(replay.position)) < replay.error_m
    assert_all_covered(ground)
