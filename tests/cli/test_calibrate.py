import re

import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.conditioning.compensation.tolles_lawson import Compensation


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def magwatch(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_calibrate_writes_coefficients_and_reports_the_improvement(tmp_path):
    magwatch("simulate --aircraft calibration -o box.csv")
    result = magwatch("calibrate box.csv --output tail.json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert float(re.search(r"improvement ratio +(\S+)", result.stdout)[1]) > 100
    assert any(Compensation.model_validate_json((tmp_path / "tail.json").read_text()).permanent_nt)


def test_calibrate_warns_of_a_flight_on_one_heading():
    magwatch("simulate --aircraft survey --duration 90 -o line.csv")
    result = magwatch("calibrate line.csv --output tail.json")
    assert result.exit_code == 0
    assert "headings were never flown" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plain.csv --output old.json", "plain.csv: no values for bx, by, bz"),
        ("absent.csv --output old.json", "absent.csv"),
        ("plain.csv --output plain.csv", "use another name"),
        ("plain.csv --output nowhere/new.json", "does not exist"),
    ],
)
def test_calibrate_refuses_bad_input_and_keeps_what_was_there(tmp_path, line, message):
    magwatch("simulate --duration 60 -o plain.csv")
    (tmp_path / "old.json").write_text("earlier")
    result = magwatch(f"calibrate {line}")
    assert result.exit_code == 2
    assert message in result.stderr
    assert (tmp_path / "old.json").read_text() == "earlier"
