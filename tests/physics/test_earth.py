from datetime import UTC, datetime

import numpy as np
import pytest
from pygeomag import GeoMag

from magwatch.physics.earth import main_field


def midyear(year):
    return datetime(year, 7, 2, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("year", [2011, 2017, 2023, 2026, 2029])
def test_field_agrees_with_pygeomag_for_the_model_of_that_date(year):
    places = np.random.default_rng(year).uniform((-89, -180, -500), (89, 180, 12_000), (5, 3))
    for (lat, lon, alt), field in zip(places, main_field(*places.T, midyear(year)), strict=True):
        exact = GeoMag(base_year=year).calculate(lat, lon, alt / 1000, year + 0.5)
        np.testing.assert_allclose(field, (exact.x, exact.y, exact.z), atol=0.5)


def test_field_has_no_step_or_kink_along_a_climb_across_the_date_line():
    seconds = np.arange(0, 300, 0.1)
    lon = (179.9 + 8e-4 * seconds + 180) % 360 - 180
    field = main_field(50 + 6e-4 * seconds, lon, 10 * seconds, midyear(2026) + seconds)
    assert np.ptp(field, axis=0).min() > 5
    assert np.abs(np.diff(field, n=2, axis=0)).max() < 1e-5


def test_field_has_no_step_where_one_model_gives_way_to_the_next():
    change = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
    field = main_field(43, 6, 0, change + np.arange(-3 * 86_400, 3 * 86_400, 10))
    assert np.abs(np.diff(field, axis=0)).max() < 0.02


def test_a_row_does_not_depend_on_its_neighbours():
    lat = np.linspace(43, 43.1, 50)
    alone = [main_field(one, 6, 100, midyear(2026))[0] for one in lat]
    np.testing.assert_array_equal(main_field(lat, 6, 100, midyear(2026)), alone)


@pytest.mark.parametrize("time_s", [0, 1234, 946_684_800, midyear(2005), 5e9, 1e18, -1, np.nan])
def test_any_clock_gives_a_field_close_to_todays(time_s):
    assert np.linalg.norm(main_field(43, 6, 0, time_s) - main_field(43, 6, 0, midyear(2026))) < 2000


def test_rows_without_a_position_are_nan_and_without_an_altitude_at_sea_level():
    field = main_field(
        [np.nan, 95, 43, 43, 43, 90], [6, 6, np.inf, 6, 6, 0], [0, 0, 0, np.nan, 0, 0], 0
    )
    assert np.isnan(field[:3]).all()
    assert np.isfinite(field[3:]).all()
    np.testing.assert_array_equal(field[3], field[4])


def test_no_rows_give_no_field():
    assert main_field([], [], [], []).shape == (0, 3)
