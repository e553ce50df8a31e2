import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.lab.simulation import Scene, Survey
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import TRIAXIAL, Samples


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(line, *more):
    return CliRunner().invoke(main, ["simulate", *line.split(), *more], catch_exceptions=False)


def read(path):
    return Samples.concatenate(read_recording(path))


def truth_of(name):
    return json.loads(Path(f"{name}.truth.json").read_text())


@pytest.mark.parametrize("kind", ["scalar", "triaxial", "gradiometer", "tensor"])
def test_recording_reads_back_as_the_scene_in_its_truth_file(kind):
    flags = "--duration 60 --navigation --target 20 200 --target 40 300 --peak 2 --noise 1e-4"
    assert simulate(f"--kind {kind} {flags} -o run.csv.gz").exit_code == 0
    truth, written = truth_of("run"), read("run.csv.gz")
    assert [(target["cpa_s"], target["range_m"]) for target in truth["targets"]] == [
        (20, 200),
        (40, 300),
    ]
    for name, column in Scene.model_validate(truth["scene"]).samples().columns.items():
        np.testing.assert_allclose(written.columns[name], column, rtol=0, atol=1e-6)


def test_flags_override_a_scene_file_and_leave_the_rest():
    Path("scene.toml").write_text(
        'duration_s = 30\nsensor = { kind = "triaxial" }\n'
        "targets = [{ cpa_s = 9, range_m = 50, peak_nt = 3 }]"
    )
    simulate("--scene scene.toml --rate 5 -o run.csv")
    assert len(read("run.csv").columns["bz"]) == 150
    assert [target["peak_nt"] for target in truth_of("run")["targets"]] == [pytest.approx(3)]


@pytest.mark.parametrize("line_format", ["json", "g882"])
def test_instrument_formats_carry_the_same_field_as_csv(line_format):
    simulate("--duration 20 -o run.csv")
    Path("log.txt").write_bytes(simulate(f"--duration 20 --format {line_format}").stdout_bytes)
    logged = Samples.concatenate(read_recording("log.txt", rate_hz=10))
    np.testing.assert_allclose(logged.columns["f"], read("run.csv").columns["f"], rtol=0, atol=1e-3)


def test_targets_added_to_a_real_day_have_their_peak_in_every_column(recordings):
    day = recordings / "bou20140407vsec.sec.gz"
    simulate("--speed 5 --target 5000 60 --peak 0.5 -o added.csv --onto", str(day))
    before, after = read(day), read("added.csv")
    added = after.columns["f"] - before.columns["f"]
    assert np.nanmax(np.abs(added)) == pytest.approx(0.5, rel=0.01)
    assert abs(np.nanargmax(np.abs(added)) - 5000) < 12
    old, new = (
        np.linalg.norm([one.columns[n] for n in TRIAXIAL], axis=0) for one in (before, after)
    )
    assert np.nanmax(np.abs(new - old - added)) < 0.005


def test_paced_stream_takes_its_time_and_is_stamped_from_now():
    began = time.time()
    lines = simulate("--duration 3.1 --pace 10 --format json").stdout.splitlines()
    assert time.time() - began >= 0.3
    assert len(lines) == 31
    assert began - 1 <= json.loads(lines[0])["time"] <= time.time()


def test_served_stream_gives_a_late_client_the_header_and_outlives_the_first():
    line = "-m magwatch simulate --endless --serve 0 --pace 20"
    with subprocess.Popen(
        [sys.executable, *line.split()], stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            port = int(server.stderr.readline().split(":")[1].split(";")[0])
            starts = []
            for _ in range(2):
                with (
                    socket.create_connection(("127.0.0.1", port), 30) as link,
                    link.makefile() as lines,
                ):
                    assert lines.readline() == "time,f\n"
                    starts.append(float(lines.readline().split(",")[0]))
            assert starts[1] > starts[0]
        finally:
            server.terminate()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--peak 1 --moment 5", "only one of"),
        ("--target 1 1 --every 5", "only one of"),
        ("--ar 1.5", "noise: ar describes noise that grows"),
        ("--speed nan", "not a finite number"),
        ("--endless", "without end"),
        ("--kind triaxial --format g882", "one total field"),
        ("--kind tensor --aircraft survey", "for a scalar sensor"),
        ("--noise 0", "noise level"),
        ("--scene absent.toml", "absent.toml"),
        ("--onto absent.csv", "--onto needs --peak"),
        ("--onto absent.csv --peak 1", "absent.csv"),
        ("--onto old.csv --peak 1", "use another name"),
    ],
)
def test_bad_request_is_refused_and_keeps_the_old_file(line, message):
    Path("old.csv").write_text("earlier")
    result = simulate(f"{line} -o old.csv")
    assert result.exit_code == 2
    assert message in result.stderr
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("old.csv", "earlier")]


def test_a_survey_is_its_preset_under_the_scene_file_under_the_flags():
    Path("survey.toml").write_text("lines = 2\nline_m = 90\nlat_deg = -60")
    flags = "--survey drone --scene survey.toml --line-length 40 --objects 3 --fix-rate 1 --seed 4"
    assert simulate(f"{flags} -o run.csv").exit_code == 0
    truth, written = truth_of("run"), read("run.csv")
    survey = Survey.preset(
        "drone", lines=2, line_m=40, lat_deg=-60, objects=3, fix_rate_hz=1, seed=4
    )
    assert Survey.model_validate(truth["scene"]) == survey
    assert [target["lat"] for target in truth["targets"]] == [each.lat for each in survey.truth()]
    for name, column in survey.samples().columns.items():
        np.testing.assert_allclose(written.columns[name], column, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lines 3", "need --survey"),
        ("--survey boat --kind tensor", "--kind does not go with --survey"),
        ("--survey boat --lines 100000", "5,000,000 samples"),
    ],
)
def test_a_survey_that_cannot_be_made_says_why(flags, cause):
    result = simulate(flags)
    assert result.exit_code != 0
    assert cause in result.output
