import numpy as np
import pytest

from magwatch.physics.dipole import dipole_field
from magwatch.physics.swath import Reach, swath_m

RANGES_M = np.geomspace(4, 40, 6)
WEAKEST_NT = 0.05 * RANGES_M


def reach(field, course, height_m=5.0):
    return Reach(RANGES_M, WEAKEST_NT[None], np.array([height_m]), np.array([course]), field)


@pytest.mark.parametrize("inclination_deg", [90, 60, 15, -45])
@pytest.mark.parametrize("course_deg", [0, 70, 200])
def test_median_object_at_either_edge_gives_just_the_weakest_peak(inclination_deg, course_deg):
    dip, course = np.radians([inclination_deg, course_deg])
    field = np.array([np.cos(dip), 0, np.sin(dip)])
    ahead = np.array([np.cos(course), np.sin(course), 0])
    starboard = np.array([-np.sin(course), np.cos(course), 0])
    moments = field + np.random.default_rng(0).normal(0, 0.3, (300, 3))
    moments *= 10 / np.linalg.norm(moments, axis=1, keepdims=True)
    for (edge_m,) in reach(field, course).edges_m(10.0):
        offsets = np.linspace(-30, 30, 121)[:, None] * ahead - edge_m * starboard - [0, 0, 5]
        peak_nt = np.median(np.abs(dipole_field(offsets[:, None], moments) @ field).max(axis=0))
        assert peak_nt == pytest.approx(0.05 * np.hypot(edge_m, 5), rel=0.2)


def test_swath_is_zero_from_too_high_and_ends_at_the_farthest_range():
    given = {"earth_field": None, "course": None}
    assert swath_m(RANGES_M, WEAKEST_NT, height_m=20, moment_am2=1, **given) == 0
    assert swath_m(RANGES_M, WEAKEST_NT, height_m=41, moment_am2=1e9, **given) == 0
    assert swath_m(RANGES_M, WEAKEST_NT, height_m=24, moment_am2=1e9, **given) == pytest.approx(64)


def test_nothing_is_claimed_without_a_height_or_a_sensitivity():
    given = {"moment_am2": 1e9, "earth_field": [0, 0, 1], "course": 0.0}
    assert swath_m(RANGES_M, WEAKEST_NT, height_m=np.nan, **given) == 0
    assert swath_m(RANGES_M, np.nan * WEAKEST_NT, height_m=5, **given) == 0
    assert swath_m([], [], height_m=5, **given) == 0
