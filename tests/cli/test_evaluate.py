import json

import pytest
from click.testing import CliRunner

from magwatch.cli import main


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def magwatch(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "column"),
    [
        ("roc --draws 100 --plot out.png", "clairvoyant"),
        ("snr --draws 100 --plot out.png", "snr_db"),
        ("gain --moments 2 --draws 100 --plot out.png", "mean"),
        ("angles --windows 4 --step 30", "worst_shortfall"),
        ("range --moment 1e4 --noise 0.1 --passes 1", "range_m"),
        ("pfa --mode axis --noise white --hours 0.01", "ratio"),
        ("false-alarms --mode gradient --noise white --hours 0.1", "high_95"),
        ("sensitivity --mode scalar --energy 20 --passes 1 --plot out.png", "pd"),
        ("accuracy --mode scalar --energy 30 --passes 1", "raised_after"),
        ("glitches --hours 0.1 --count 2", "mended"),
        ("aircraft --passes 1", "residual_nt"),
        ("rolling --energy 20 --passes 1", "pd"),
        ("recording quiet.csv --reference quiet.csv --peak 1", "peak_nt"),
        ("compare quiet.csv --peak 1", "false_alarms"),
        ("stations quiet.csv --false-alarms-per-hour 1", "ratio"),
        ("lines quiet.csv --speed 5 --range 20 100 --every 500 --peak 9", "picker_found"),
        ("seabed --mode scalar --drift none --every 30 --minutes 1 --seeds 2", "picker_found"),
        ("pairs --mode scalar --count 1 --range 4 7", "told_apart"),
        ("wreck --mode scalar --count 1 --range 4 7", "objects_found"),
        ("delay --after gap --energy 40 --passes 1 --range 4 7", "prompt"),
        ("surveys --case aircraft --hours 0.01 --seeds 1", "share_watched"),
        ("short-lines --seeds 1", "both_found"),
    ],
)
def test_experiment_prints_a_table_and_saves_the_same_rows(tmp_path, line, column):
    magwatch("simulate --rate 1 --duration 1500 --no-targets -o quiet.csv")
    result = magwatch(f"evaluate {line} --output out.json")
    assert result.exit_code == 0, result.output
    saved = json.loads((tmp_path / "out.json").read_text())
    header, _, *rows = (text for text in result.stdout.splitlines() if text.startswith("|"))
    assert column in header
    assert column in saved["rows"][0]
    assert (saved["schema"], len(saved["rows"])) == (1, len(rows))
    if "--plot" in line:
        assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_seed_decides_the_result():
    first, again, other = (
        magwatch(f"evaluate snr --draws 50 --seed {n}").stdout for n in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("snr --compare absent.csv", "absent.csv: No such file"),
        ("snr --plot out.bmp", "must end in"),
        ("snr --output nowhere/out.json", "does not exist"),
        ("pfa --pfa 0.9", "pfa: Input should be less than"),
        ("recording short.csv", "short.csv: too short for a pass"),
        ("recording short.csv --mode vector", "short.csv: needs the columns bx by bz"),
        ("recording short.csv --range 100 20", "nearer distance first"),
        ("compare short.csv --output short.csv", "use another name"),
        ("stations short.csv --output short.csv", "use another name"),
        ("stations short.csv", "short.csv: too short for a pass"),
        ("lines short.csv --every 100", "short.csv: no line is long enough"),
        ("lines short.csv --lines 1 2", "within 1 and 1"),
    ],
)
def test_bad_request_is_refused_with_its_cause(line, message):
    magwatch("simulate --duration 30 -o short.csv")
    result = magwatch(f"evaluate {line}")
    assert result.exit_code == 2
    assert message in result.stderr
