"""``replay`` needs only the range for a surveyor's file."""

import json
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner
from pyproj import Geod, Transformer

from magwatch.cli import main
from magwatch.physics.dipole import dipole_field

TO_DEGREES = Transformer.from_crs(32630, 4326, always_xy=True)
OBJECT_M = (400_600, 5_550_040)


def replay(path, flags):
    result = CliRunner().invoke(main, ["replay", str(path), *flags.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


@pytest.fixture
def timeless(tmp_path):
    """Two lines on a grid, the second with rows a third wider apart and an object 12 m below."""
    east = 400_000 + np.r_[np.arange(0, 1200, 0.3), np.arange(1200, 0, -0.4)]
    line = np.arange(len(east)) >= 4000
    north = 5_549_840 + 200 * line
    offset = np.column_stack([north - OBJECT_M[1], east - OBJECT_M[0], np.full(len(east), -12)])
    anomaly = dipole_field(offset, np.array([0, 0, 80.0]))[:, 2]
    anomaly += np.random.default_rng(1).normal(0, 0.05, len(east))
    table = np.column_stack([line, east, north, anomaly])
    header = "Line,Easting,Northing,total_field_anomaly_nt"
    np.savetxt(tmp_path / "survey.csv", table, "%.3f", ",", header=header)
    return tmp_path / "survey.csv"


@pytest.mark.parametrize("flags", ["", "--speed 7"])
def test_an_object_in_a_file_without_time_has_its_place_and_range(flags, timeless):
    (alarm,), notes = replay(timeless, f"--range 5 30 --crs EPSG:32630 --start 2025-06-10 {flags}")
    place = alarm["sensor_position"]
    assert (
        Geod(ellps="WGS84").inv(place["lon"], place["lat"], *TO_DEGREES.transform(*OBJECT_M))[2] < 1
    )
    assert alarm["range_m"] == pytest.approx(12, rel=0.05)
    assert str(datetime.fromisoformat(alarm["cpa_time"]).date()) == "2025-06-10"
    assert "by distance along the track" in notes


def test_a_grid_without_a_name_still_gives_the_range(timeless):
    (alarm,), notes = replay(timeless, "--range 5 30")
    assert (alarm["sensor_position"], alarm["range_m"]) == (None, pytest.approx(12, rel=0.05))
    assert "give --crs" in notes


@pytest.mark.parametrize(
    "name",
    [
        "aseg_tempest.dfn",
        "geometrics_g858.stn",
        "magarrow_1000hz.csv",
        "magdrone_r3.csv",
        "magnimbus.csv",
    ],
)
def test_a_real_export_needs_only_the_range(name, recordings):
    assert " samples" in replay(recordings / "captures" / name, "--range 2 200")[1]
