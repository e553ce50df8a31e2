"""The detector on short surveys, from positions alone."""

import numpy as np
import pytest

from magwatch.lab.evaluation import surveys
from magwatch.lab.simulation import Stop, Survey, TrueObject


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("drone", {"lines": 10, "fix_rate_hz": 1, "between_fixes": "held"}),
        ("boat", {"lines": 3, "layback_m": 40}),
        ("aircraft", {"lines": 4, "spacing_m": 2000, "wander": 0.003}),
    ],
    ids=["drone-at-1-hz", "towed", "wide-turns"],
)
def test_turns_raise_no_alarms_and_most_of_the_time_is_watched(preset, changes):
    row = surveys.empty(Survey.preset(preset, **changes), hours=0.01, per_hour=0.1)
    assert row["alarms"] == 0
    assert row["share_watched"] > 0.9


def test_objects_are_found_after_a_take_off_and_a_hover():
    stops = [Stop(at_s=0, duration_s=30, lift_m=-2), Stop(at_s=110, duration_s=30, swing_deg=180)]
    row = surveys.full(Survey.preset("drone", lines=8, objects=5, stops=stops), 1, per_hour=1)
    assert row["found"] == row["objects"] == 5


def test_both_objects_on_a_line_of_two_minutes_are_found():
    (row,) = surveys.short_lines(seeds=2, per_hour=1, seed=0).rows
    assert row["both_found"] == 2


def test_an_alarm_finds_one_object_and_only_nearby():
    same = {"shape": "point", "lat": 0, "below_m": 5, "moment_am2": 1, "along_m": 0, "across_m": 0}
    objects = [TrueObject(lon=lon, **same) for lon in (179.99999, -179.99999, 179.9999)]
    found = surveys.matched(objects, np.array([[0, 180.0]]))
    assert sum(found[:2]) == 1
    assert not found[2]
