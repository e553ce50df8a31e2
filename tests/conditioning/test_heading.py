"""The heading error, learnt from the wander of a line."""

import numpy as np
import pytest

from magwatch.conditioning.compensation.heading import HeadingCompensator
from magwatch.conditioning.rows import TURNING, join, row_type
from magwatch.conditioning.timing.pace import Pace
from magwatch.settings import DetectorSettings

SECONDS = np.arange(12_000) / 10
NOISE_NT = 0.03
WANDER = 0.4 + 0.12 * np.sin(SECONDS / 3.1) + 0.1 * np.sin(SECONDS / 7.7)


def rows_of(course, field_nt):
    rows = np.zeros(len(SECONDS), row_type(1))
    rows["time"], rows["course"] = SECONDS, course
    rows["values"][:, 0] = field_nt + np.random.default_rng(0).normal(0, NOISE_NT, len(rows))
    return rows


def compensated(rows, block=5000):
    stage = HeadingCompensator(1, Pace.of(DetectorSettings(range_m=(4, 16)), 0.1, (2, 2)))
    parts = [stage(join(rows[start : start + block])) for start in range(0, len(rows), block)]
    return join(*parts)["values"][:, 0]


def test_the_error_goes_and_a_pass_stays():
    anomaly = 5 / (1 + ((SECONDS - 1000) / 3) ** 2) ** 1.5
    rows = rows_of(WANDER, 3 * np.cos(WANDER - 2) + anomaly)
    assert (rows["values"][:, 0] - anomaly).std() > 10 * NOISE_NT
    assert (compensated(rows) - anomaly)[6000:].std() < 1.2 * NOISE_NT


def test_jitter_of_the_course_adds_no_noise():
    jitter = np.random.default_rng(1).normal(0, 0.05, len(SECONDS))
    assert compensated(rows_of(0.4 + jitter, 0.0)).std() == pytest.approx(NOISE_NT, rel=0.03)


def test_the_gradient_on_a_circle_is_not_taken_for_heading_error():
    course = SECONDS / 20
    rows = rows_of(course, 15 * np.sin(course))
    rows["flags"][:320] = TURNING
    assert compensated(rows) == pytest.approx(rows["values"][:, 0], abs=1e-9)


def test_values_do_not_depend_on_the_blocks():
    rows = rows_of(WANDER, 3 * np.cos(WANDER - 2))[:3000]
    rows["course"][:100] = rows["course"][1500:1600] = rows["values"][1036:1050] = np.nan
    rows["flags"][1000:1040] = TURNING
    np.testing.assert_array_equal(compensated(rows, 37), compensated(rows))
