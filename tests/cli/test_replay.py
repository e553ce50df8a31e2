import csv
import gzip
import json
import os
import subprocess
import sys
import termios
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.lab.simulation import Navigation, Scene, Sensor, Target
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples
from tests.support import tables

TASK = "--speed 90 --range 150 600 --pfa 1e-8"
CPA_S = 400
CONFIG = """
[[sensors]]
id = "tail"
speed_mps = 90
range_m = [150, 600]
pfa = 1e-8
source = { type = "tcp", port = 1, format = "csv", unit = "uT", columns = { f = "cs" } }
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fly(energy_db=32, **scene):
    target = Target(cpa_s=CPA_S, range_m=300, energy_db=energy_db)
    return dict(Scene(duration_s=500, seed=1, targets=[target], **scene).samples().columns)


@pytest.fixture(scope="module")
def flight():
    return fly()


def save(columns, name="flight.csv"):
    table = np.column_stack(list(columns.values()))
    np.savetxt(name, table, "%.7f", ",", header=",".join(columns), comments="")
    return Path(name)


def replay(line, **options):
    return CliRunner().invoke(main, ["replay", *line.split()], catch_exceptions=False, **options)


def alarms_of(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def cpa_times(result):
    return np.array([datetime.fromisoformat(a["cpa_time"]).timestamp() for a in alarms_of(result)])


def summary():
    return json.loads(Path("summary.json").read_text())


def assert_one_pass(result, start_s):
    assert cpa_times(result) - start_s == pytest.approx([CPA_S], abs=2)


def as_process(line, **streams):
    return subprocess.run([sys.executable, "-m", "magwatch", "replay", *line.split()], **streams)


def test_a_pass_is_one_final_alarm_in_every_output():
    columns = fly(navigation=Navigation())
    save(columns)
    outputs = "--summary summary.json --csv a.csv --geojson a.geojson --plot a.png"
    result = replay(f"flight.csv --range 150 600 --pfa 1e-8 {outputs}")
    assert_one_pass(result, columns["time"][0])
    (alarm,) = alarms_of(result)
    assert alarm["state"] == "final"
    assert "1 alarm" in result.stderr

    counts = summary()
    assert (counts["samples"], counts["rejected"], counts["alarms"]) == (5000, 0, 1)
    assert 0 < counts["windows_over_threshold"] < counts["windows"]
    assert 250 < 3600 * counts["hours_watched"] < 501
    assert [row["id"] for row in csv.DictReader(Path("a.csv").read_text().splitlines())] == [
        alarm["id"]
    ]
    (feature,) = json.loads(Path("a.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"][1] == pytest.approx(43, abs=0.01)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_standard_input_and_a_folder_give_the_alarms_of_the_file(flight):
    data = save(flight).read_bytes()
    Path("parts").mkdir()
    for part, rows in enumerate((slice(3990), slice(3990, None))):
        save({name: column[rows] for name, column in flight.items()}, f"parts/{part}.csv")
    expected = alarms_of(replay(f"flight.csv {TASK}"))
    assert len(expected) == 1
    for result in (replay(f"- {TASK}", input=gzip.compress(data)), replay(f"parts {TASK}")):
        assert [alarm["id"] for alarm in alarms_of(result)] == [expected[0]["id"]]


ARRAY = ((0, 0, 0), (10, 0, 0), (0, 10, 0), (0, 0, 10))


@pytest.mark.parametrize(
    ("sensor", "flags", "mode"),
    [
        (Sensor(kind="triaxial"), "", "vector"),
        (Sensor(kind="gradiometer", baseline_m=(0, 0, 1)), "--baseline 0 0 1", "gradient"),
        (Sensor(kind="tensor"), "", "tensor"),
        (
            Sensor(kind="tensor", positions_m=ARRAY),
            " ".join("--position {} {} {}".format(*place) for place in ARRAY),
            "tensor",
        ),
    ],
)
def test_the_kind_comes_from_the_columns(sensor, flags, mode):
    # An array's sensors share nearly all of the energy; only their differences are watched.
    save(fly(55 if sensor.positions_m else 32, sensor=sensor))
    assert [alarm["mode"] for alarm in alarms_of(replay(f"flight.csv {TASK} {flags}"))] == [mode]


@pytest.mark.parametrize(
    ("total", "flags", "chosen"),
    [
        (51200, "", ("scalar", "scalar")),
        (51200, "--mode vector", ("triaxial", "vector")),
        (51200, "--kind triaxial", ("triaxial", "vector")),
        (88888, "", ("triaxial", "scalar")),
    ],
)
def test_an_observatory_file_is_scalar_unless_asked_otherwise(total, flags, chosen):
    Path("day.sec").write_text(tables.iaga_text(values=(20000, 3000, 47000, total)))
    assert replay(f"day.sec --speed 5 --range 20 100 --summary summary.json {flags}").exit_code == 0
    assert (summary()["kind"], summary()["mode"], summary()["samples"]) == (*chosen, 80)


def test_a_raw_log_takes_its_times_from_the_rate_and_the_date(flight):
    Path("raw.log").write_text("".join(f"$ {f:9.3f},1249\r\n" for f in flight["f"]))
    assert "give --rate" in replay(f"raw.log {TASK}").stderr
    assert_one_pass(replay(f"raw.log {TASK} --rate 10 --date 1970-01-02"), 86400)


def test_a_config_gives_the_task_and_the_column_map_and_flags_override_it(flight):
    save({"time": flight["time"], "cs": flight["f"] / 1000})
    Path("site.toml").write_text(CONFIG)
    (alarm,) = alarms_of(replay("flight.csv --config site.toml"))
    (eager,) = alarms_of(replay("flight.csv --config site.toml --false-alarms-per-hour 0.1"))
    assert (alarm["sensor"], alarm["range_m"]) == ("tail", pytest.approx(300, rel=0.4))
    assert eager["threshold"] < alarm["threshold"]


def test_a_reference_uncovers_a_pass_under_the_noise_that_both_share(flight):
    shared = np.random.default_rng(0).normal(0, 5, len(flight["f"]))
    save(flight | {"f": flight["f"] + shared})
    save(flight | {"f": 47000 + shared}, "base.csv")
    assert alarms_of(replay(f"flight.csv {TASK}")) == []
    assert_one_pass(replay(f"flight.csv {TASK} --reference base.csv"), flight["time"][0])


def test_a_reference_from_another_day_is_said_to_be_of_no_use(flight):
    save(flight)
    save(flight | {"time": flight["time"] - 86400}, "base.csv")
    result = replay(f"flight.csv {TASK} --reference base.csv")
    assert "base.csv: none of its times match" in result.stderr
    assert_one_pass(result, flight["time"][0])


def test_a_navigation_log_gives_the_speed_and_the_position():
    columns = fly(navigation=Navigation())
    save({"time": columns["time"], "f": columns.pop("f")})
    save({name: column[::10] for name, column in columns.items()}, "track.csv")
    (alarm,) = alarms_of(replay("flight.csv --range 150 600 --pfa 1e-8 --navigation track.csv"))
    assert alarm["sensor_position"]["lon"] == pytest.approx(columns["lon"][10 * CPA_S], abs=0.003)


def test_a_compensation_file_uncovers_a_pass_under_the_aircrafts_field():
    for line in (
        "simulate --aircraft calibration --no-targets -o box.csv",
        "calibrate box.csv --output tail.json",
        f"simulate --aircraft survey --duration 500 --target {CPA_S} 300 --peak 2 -o line.csv",
    ):
        assert CliRunner().invoke(main, line.split()).exit_code == 0
    start_s = next(read_recording("line.csv")).columns["time"][0]
    assert_one_pass(replay(f"line.csv {TASK} --compensation tail.json"), start_s)


def test_a_file_too_short_to_watch_is_read_and_says_so():
    Path("short.csv").write_text(tables.csv_text(20) + "2023-05-14T10:25:35Z,oops\n")
    result = replay(f"short.csv {TASK} --summary summary.json --plot short.png")
    assert alarms_of(result) == []
    assert "Too short to watch" in result.stderr
    assert "short.csv: line 22: 'oops' is not a number" in result.stderr
    assert [summary()[key] for key in ("samples", "rejected", "windows")] == [20, 1, 0]
    assert Path("short.png").exists()


@pytest.mark.parametrize(("nanotesla", "unit"), [(1e3, "µT"), (1e5, "gauss"), (1e-3, "pT")])
def test_a_field_in_another_unit_has_the_unit_named(nanotesla, unit, flight):
    save({"time": flight["time"][:50], "f": flight["f"][:50] / nanotesla})
    assert f"Earth's in {unit}" in replay(f"flight.csv {TASK}").stderr


def test_a_cut_archive_is_searched_up_to_the_cut_and_then_fails(flight):
    Path("cut.gz").write_bytes(gzip.compress(save(flight).read_bytes())[:-500])
    result = replay(f"cut.gz {TASK} --summary summary.json")
    assert (result.exit_code, len(result.stdout.splitlines()), summary()["alarms"]) == (2, 1, 1)
    assert "Error: cut.gz: the archive is cut short" in result.stderr


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("", f"absent.csv {TASK}", "absent.csv: No such file"),
        ("", f"in {TASK}", "in: no samples: it is empty"),
        ("time,f\n1,nan\n2,nan\n", f"in {TASK}", "in: no samples: every record was refused"),
        ("time,f\n01/02/2024 10:00,5\n", f"in {TASK}", "in: line 2: the date '01/02/2024'"),
        ("$HEHDT,218.53,T*12\n", f"in {TASK}", "in: it holds navigation but no magnetic field"),
        ("time,bx,by\n1,2,3\n", f"in {TASK}", "in: no kind of sensor has the columns bx by"),
        ("time,f\n1,5\n", f"in {TASK} --kind triaxial", "bx is missing; found f"),
        ("time,f\n1,5\n", f"in {TASK} --mode vector", "a scalar sensor has no mode vector"),
        ("time,f1,f2\n1,5,6\n", f"in {TASK}", "mode gradient needs --baseline"),
        ("time,f\n1,5\n", "in --range 1 2", "in: there is no speed column: give --speed"),
        ("time,f\n1,5\n", "in --speed 1", "give --range MIN MAX"),
        ("time,f\n1,5\n", "in --speed 1 --range 9 2", "--range must list the nearer"),
        ("time,f\n1,5\n", "in --speed nan --range 1 2", "--speed: should be a finite number"),
        ("time,f\n1,5\n", f"in {TASK} --false-alarms-per-hour 1", "not both"),
        ("time,f\n1,5\n", f"in {TASK} --rate 0", "--rate: should be"),
        ("time,f\n1,5\n", f"in {TASK} --reference absent", "absent: No such file"),
        ("{}", f"x {TASK} --compensation in", "in: "),
        (CONFIG, "x --config in --sensor wing", "in: choose a sensor with --sensor: tail"),
        (CONFIG + "sped = 1\n", "x --config in", "in: sensors[0].sped: unknown key"),
        ("", f"x {TASK} --summary no/such.json", "no/such.json: cannot be written"),
        ("", f"x {TASK} --plot .", ".: cannot be written"),
        ("time,f\n1,5\n", f"in {TASK} --csv ./in", "--csv would overwrite"),
    ],
)
def test_bad_input_gives_exit_2_and_one_message(content, line, message):
    Path("in").write_text(content)
    result = replay(line)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert Path("in").read_text() == content


def test_a_failed_run_leaves_its_outputs_as_they_were():
    Path("old.json").write_text("earlier")
    assert replay(f"absent {TASK} --summary old.json --csv new.csv").exit_code == 2
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.json": "earlier"}


def test_a_closed_pipe_is_no_error_and_the_files_are_still_written(flight):
    save(flight)
    reader, writer = os.pipe()
    os.close(reader)
    done = as_process(f"flight.csv {TASK} --summary summary.json", stdout=writer, stderr=-1)
    os.close(writer)
    assert (done.returncode, summary()["alarms"]) == (0, 1)
    assert b"Broken" not in done.stderr


def test_a_terminal_shows_progress_and_then_the_summary(flight):
    save(flight)
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    as_process(f"flight.csv {TASK}", stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    shown = os.read(screen, 4096).decode()
    os.close(terminal)
    os.close(screen)
    assert "%|" in shown
    assert shown.rstrip().endswith("in mode scalar: 1 alarm")


def test_dipoles_added_to_a_real_observatory_day_are_found(recordings):
    path = recordings / "bou20140407vsec.sec.gz"
    task = "--speed 5 --range 20 100 --summary summary.json"
    alone = cpa_times(replay(f"{path} {task}"))
    assert (summary()["format"], summary()["samples"]) == ("IAGA-2002", 86400)
    assert summary()["hours_watched"] > 22

    day = Samples.concatenate(read_recording(path)).columns
    passes = day["time"][3600::3600]
    # A vertical moment straight below the track, seen along a vertical field: 1 nT at its peak.
    along = (day["time"][:, None] - passes) * 5 / np.linspace(25, 90, len(passes))
    anomaly = ((1 - along**2 / 2) / (1 + along**2) ** 2.5).sum(axis=1)
    save({"time": day["time"], "f": day["f"] + anomaly})
    found = cpa_times(replay(f"flight.csv {task}"))
    assert (np.abs(found - passes[:, None]).min(axis=1) < 15).mean() > 0.9
    assert len(found) <= len(alone) + len(passes) + 5


def test_a_real_triaxial_station_runs_in_modulus(recordings):
    path = recordings / "llo_10hz_triaxial.csv.gz"
    result = replay(f"{path} --mode modulus --speed 5 --range 20 100 --summary summary.json")
    assert {alarm["mode"] for alarm in alarms_of(result)} == {summary()["mode"]} == {"modulus"}
    assert len(alarms_of(result)) == summary()["alarms"] < 60
    assert summary()["samples"] + summary()["rejected"] == 145023
    assert summary()["hours_watched"] > 3
