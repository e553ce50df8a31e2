import numpy as np
import pytest

from magwatch_adapters.joining.companions import Navigation, Reference
from magwatch_adapters.joining.live import MOST_QUEUED_ROWS, Delivery, LiveJoin, Partner
from magwatch_adapters.samples import Samples


def delivery(arrival_s, time, own_clock=True, **values):
    time = np.atleast_1d(time).astype(float)
    columns = {name: np.broadcast_to(value, time.shape) * 1.0 for name, value in values.items()}
    return Delivery(Samples({"time": time, **columns}), arrival_s, own_clock)


@pytest.fixture
def reference():
    return Partner("reference", Reference(), wait_s=2.0)


def test_samples_leave_as_soon_as_the_reference_covers_them(reference):
    join = LiveJoin([reference])
    join.add_to(reference, delivery(0.0, 10, f=1))
    join.add(delivery(0.6, [10.0, 10.5], f=0))
    assert (len(join.take(0.6).samples), join.take(0.7), join.due_s) == (1, None, 2.6)
    join.add_to(reference, delivery(1.0, 11, f=3))
    assert join.take(1.0).samples.columns["ref_f"].tolist() == [2]


def test_silent_reference_holds_the_sensor_up_once_and_is_used_again_on_its_return(reference):
    join = LiveJoin([reference])
    join.add(delivery(0.0, 10, f=0))
    assert join.take(1.9) is None
    assert np.isnan(join.take(2.0).samples.columns["ref_f"]).all()
    join.add(delivery(2.1, 12.1, f=0))
    assert len(join.take(2.1).samples) == 1

    join.add_to(reference, delivery(5.0, 15, f=7))
    join.add(delivery(5.5, 15.5, f=0))
    assert join.take(5.5) is None
    join.add_to(reference, delivery(6.0, 16, f=7))
    assert join.take(6.0).samples.columns["ref_f"].tolist() == [7]


def test_reference_that_is_working_off_a_backlog_is_waited_for(reference):
    join = LiveJoin([reference])
    join.add(delivery(0.0, 1000, f=0))
    for now_s in range(1, 10):
        join.add_to(reference, delivery(now_s, np.arange(100) + 100 * now_s, f=7))
        assert join.take(now_s + 0.5) is None
    join.add_to(reference, delivery(10.0, 1000, f=7))
    assert join.take(10.0).samples.columns["ref_f"].tolist() == [7]


def test_reference_with_a_wrong_clock_delays_by_the_wait_alone_and_is_found_out(reference):
    join = LiveJoin([reference])
    for now_s in range(10):
        join.add(delivery(now_s, 5000 + now_s, f=0))
        join.add_to(reference, delivery(now_s, 1400 + now_s, f=7))
        join.take(now_s)
    assert (join.queued, join.clock_error_s(reference)) == (2, -3600)


@pytest.mark.parametrize(
    ("sensor_lead_s", "own_clock"), [(0, False), (1.78e9 + 60, True), (1e9, True), (1.78e9, True)]
)
def test_navigation_finds_the_samples_whatever_their_clock(sensor_lead_s, own_clock):
    navigation = Partner("navigation", Navigation(), wait_s=0.03)
    join = LiveJoin([navigation])
    for now_s in range(10):
        join.add_to(navigation, delivery(now_s, 1.78e9 + now_s, speed=now_s))
        join.add(delivery(now_s + 0.5, sensor_lead_s + now_s + 0.5, own_clock, f=0))
        taken = join.take(now_s + 0.54)
    assert taken.samples.columns["speed"].tolist() == [9]


def test_attitude_that_is_late_is_extrapolated():
    navigation = Partner("navigation", Navigation(), wait_s=0.03)
    join = LiveJoin([navigation])
    join.add_to(navigation, delivery(0.1, [0.0, 0.1], roll=[1, 2]))
    join.add(delivery(0.15, 0.15, f=0))
    assert join.take(0.2).samples.columns["roll"] == pytest.approx([2.5])


def test_full_queue_sheds_its_oldest_and_counts_them():
    join, rows = LiveJoin([]), MOST_QUEUED_ROWS // 10
    for block in range(12):
        join.add(delivery(0.0, np.arange(rows) + block * rows))
    first = join.take(0.0).samples
    assert (first.rejected, first.columns["time"][0]) == ({"overload": 2 * rows}, 2 * rows)


def test_rejects_of_a_partner_carry_its_role(reference):
    join = LiveJoin([reference])
    join.add_to(reference, Delivery(Samples(rejected={"checksum": 2}), 0.0))
    assert join.take(0.0).samples.rejected == {"reference_checksum": 2}
