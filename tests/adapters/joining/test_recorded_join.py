from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch_adapters.joining import with_navigation, with_reference
from magwatch_adapters.samples import Samples
from tests.support.wire_formats import assert_same_rows

TIME = np.arange(0, 60, 0.25)
SENSOR = Samples({"time": TIME, "f": np.ones(len(TIME))})
cuts = st.lists(st.integers(0, len(TIME)), max_size=30)


def table(**columns):
    return Samples({name: np.array(values, dtype=float) for name, values in columns.items()})


def joined(join, other, sensor=SENSOR):
    return Samples.concatenate(join([sensor], [other])).columns


def cut(samples, places):
    return [samples[start:end] for start, end in pairwise([0, *sorted(places), len(TIME)])]


def test_reference_is_interpolated_but_not_outside_itself_or_across_an_outage():
    time = np.r_[5:20, 21:30, 40:50].astype(float)
    covered = ((TIME >= 5) & (TIME <= 29)) | ((TIME >= 40) & (TIME <= 49))
    columns = joined(with_reference, table(time=time, f=3 * time))
    np.testing.assert_allclose(columns["ref_f"], np.where(covered, 3 * TIME, np.nan))


def test_triaxial_reference_also_gives_its_total_field():
    columns = joined(with_reference, table(time=[0, 60], bx=[3, 3], by=[0, 0], bz=[4, 4]))
    assert (set(columns["ref_f"]), set(columns["ref_bz"])) == ({5}, {4})


@pytest.mark.parametrize("wild_s", [-1e6, 1e9, np.nan])
def test_one_wild_stamp_on_either_side_spoils_no_other_row(wild_s):
    time = np.where(TIME == 20, wild_s, TIME)
    for sensor_s, reference_s in ((time, TIME), (TIME, time)):
        sensor, reference = table(time=sensor_s), table(time=reference_s, f=TIME)
        blocks = with_reference(cut(sensor, [81]), cut(reference, [50, 81, 150]))
        assert Samples.concatenate(blocks).columns["ref_f"][TIME != 20] == pytest.approx(
            TIME[TIME != 20]
        )


def test_rejects_of_the_sensor_pass_through_once():
    blocks = [Samples(SENSOR.columns, {"malformed": 2}), Samples(rejected={"malformed": 1})]
    assert Samples.concatenate(with_reference(blocks, [])).rejected == {"malformed": 3}


def test_reference_is_read_only_as_far_as_needed():
    reference = iter([table(time=[at, at + 5], f=[1, 1]) for at in range(0, 1000, 10)])
    list(with_reference([SENSOR], reference))
    assert next(reference).columns["time"][0] == 70


def test_position_runs_on_between_fixes_and_lapses_after_ten_seconds():
    fix = table(time=[0], lat=[60], lon=[179.999], speed=[100], course=[90])
    columns = joined(with_navigation, fix)
    east_deg = np.degrees(500 / (6_371_000 * 0.5))
    assert columns["lon"][TIME == 5] == pytest.approx(179.999 + east_deg - 360, abs=1e-6, rel=0)
    assert np.isnan(columns["lat"]).tolist() == (TIME > 10).tolist()


def test_heading_is_interpolated_the_short_way_through_north():
    columns = joined(with_navigation, table(time=[0, 1], yaw=[358, 2], roll=[-4, 4]))
    assert columns["yaw"][:5].tolist() == [358, 359, 0, 1, 2]
    assert columns["roll"][:5].tolist() == [-4, -2, 0, 2, 4]


@pytest.mark.parametrize("join", [with_reference, with_navigation])
@settings(max_examples=30)
@given(sensor_cuts=cuts, other_cuts=cuts, seed=st.integers(0, 1000))
def test_result_does_not_depend_on_how_either_stream_is_cut(join, sensor_cuts, other_cuts, seed):
    random = np.random.default_rng(seed)
    steps_s = random.choice([0, 0.25, 0.3, 4], 150, p=[0.1, 0.45, 0.4, 0.05])
    names = ("f", "lat", "lon", "speed", "course", "yaw")
    values = {name: random.uniform(0, 80, 150) for name in names}
    for column in values.values():
        column[random.random(150) < 0.2] = np.nan
    other = table(time=steps_s.cumsum(), **values)

    whole = Samples.concatenate(join([SENSOR], [other]))
    pieces = Samples.concatenate(join(cut(SENSOR, sensor_cuts), cut(other, other_cuts)))
    assert_same_rows(pieces, whole)


@pytest.mark.parametrize("repeated", [False, True])
def test_position_stands_still_once_a_fresh_fix_is_overdue(repeated):
    time = np.arange(40 if repeated else 21)
    moving = {"lon": [0] * len(time), "speed": [11] * len(time), "course": [0] * len(time)}
    lat = joined(with_navigation, table(time=time, lat=1e-4 * time.clip(max=20), **moving))["lat"]
    assert (np.diff(lat[TIME <= 21.5]) > 0).all()
    assert len(set(lat[(TIME >= 21.5) & (TIME <= 30)])) == 1
