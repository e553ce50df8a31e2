import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magwatch.physics.frames import body_to_world, displace, metres_per_degree


def test_rotation_agrees_with_scipy():
    roll, pitch, yaw = np.random.default_rng(2).uniform(-np.pi, np.pi, (3, 100))
    expected = Rotation.from_euler("ZYX", np.column_stack([yaw, pitch, roll])).as_matrix()
    np.testing.assert_allclose(body_to_world(roll, pitch, yaw), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("angles", "body", "world"),
    [
        pytest.param((90, 0, 0), (0, 1, 0), (0, 0, 1), id="roll lowers the starboard wing"),
        pytest.param((0, 90, 0), (1, 0, 0), (0, 0, -1), id="pitch raises the nose"),
        pytest.param((0, 0, 90), (1, 0, 0), (0, 1, 0), id="yaw turns the nose east"),
    ],
)
def test_positive_angles_turn_as_aviators_expect(angles, body, world):
    np.testing.assert_allclose(body_to_world(*np.radians(angles)) @ body, world, atol=1e-15)


def earth_centred_m(lat_deg, lon_deg):
    lat, lon = np.radians([lat_deg, lon_deg])
    equatorial, polar = 6_378_137.0, 6_356_752.314245
    reduced = np.arctan(polar / equatorial * np.tan(lat))
    level = equatorial * np.cos(reduced)
    return np.array([level * np.cos(lon), level * np.sin(lon), polar * np.sin(reduced)])


@pytest.mark.parametrize("lat", [-70, 0, 43, 80])
def test_displacement_has_its_length_on_the_ellipsoid(lat):
    there = displace(lat, 10, 300, -400)
    chord = np.linalg.norm(earth_centred_m(*there) - earth_centred_m(lat, 10))
    assert chord == pytest.approx(500, abs=0.1)
    assert there[0] > lat
    assert there[1] < 10


def test_displacement_wraps_at_the_date_line():
    assert displace(0, 179.5, 0, metres_per_degree(0)[1])[1] == pytest.approx(-179.5)
