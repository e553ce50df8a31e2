"""The scenes with many objects, the picker, and how they are scored."""

import numpy as np
import pytest

from magwatch.lab.evaluation import airborne, delay, peers, seabed, stations
from magwatch.lab.evaluation.seabed import Tow
from magwatch_adapters.samples import Samples


def rng():
    return np.random.default_rng(0)


def test_analytic_signal_over_a_dyke_is_the_same_whatever_its_magnetisation():
    # A thin dyke at depth h gives Re(e^iφ / (x + i h)), whose amplitude is 1 / (x² + h²).
    x, depth = np.arange(-4000.0, 4000), 20
    _, envelope = list(peers.analytic_signal(10, 10))[-1]
    for phase in (0, 1, 2):
        amplitude = envelope(np.real(np.exp(1j * phase) / (x + 1j * depth)))
        assert amplitude[3960:4040] == pytest.approx(1 / (x**2 + depth**2)[3960:4040], rel=0.12)


@pytest.mark.parametrize("mode", ["scalar", "vector"])
def test_picker_finds_litter_and_no_more_than_it_may_pick(mode):
    crowd = Tow(mode, "slow").over(seabed.litter(30, 0, 300, rng()), 300)
    assert crowd.passes[0].cpa_s < 30
    assert len(crowd.picked(10)) >= 9
    assert len(crowd.picked(4)) == 4


def test_a_pair_lies_the_asked_number_of_ranges_apart():
    first, second = Tow().over(seabed.pair(20, 4, rng()), 60).passes
    assert (second.cpa_s - first.cpa_s) / first.time_scale_s == pytest.approx(4)


def test_a_wreck_has_the_asked_peak():
    total_nt = Tow().over(seabed.wreck(100, 800, rng()), 200).samples.columns["f"]
    assert np.abs(total_nt - total_nt[0]).max() == pytest.approx(800, rel=0.02)


def test_delay_is_that_of_the_message_and_never_less_than_the_alarm_claims():
    tow = Tow(range_m=(4, 7))
    (row,) = delay.delays([tow], preludes=["nothing"], energies_db=[40], passes=1).rows
    ((truth, alarm),) = delay.passes_after(tow, "nothing", 40, 1).watch().found
    claimed = (alarm.raised_time - truth.cpa_time).total_seconds() / truth.time_scale_s
    assert claimed - 0.01 <= row["median"] <= claimed + 0.5


def test_objects_are_added_within_the_lines_of_an_anomaly_that_passes_through_zero():
    time = np.concatenate([np.arange(0, 100, 0.1), np.arange(200, 300, 0.1)])
    lines = airborne.lines_of(Samples({"time": time, "f": np.zeros(len(time))}))
    crowd = airborne.Lines(lines).with_objects(20, seed=0)
    assert [truth.cpa_s // 100 for truth in crowd.passes] == [0, 0, 2, 2]
    added_nt = crowd.samples.columns["f"] - np.median(crowd.samples.columns["f"])
    assert np.abs(added_nt).max() == pytest.approx(20, rel=0.02)


def test_lines_follow_their_column_and_are_timed_at_the_speed_asked_for():
    columns = {"time": np.arange(6), "f": [5e4] * 6, "speed": [36] * 6, "line": [7, 7, 7, 7, 9, 9]}
    first, second = airborne.lines_of(Samples.of(columns), speed_mps=72)
    assert [*first.columns["time"]] == [0, 0.5, 1, 1.5]
    assert len(second) == 2


def test_stations_are_pooled_by_their_counts_and_not_by_their_ratios():
    runs = [stations.Counts("a", 0.5, 2, 4, 1, 10, 10), stations.Counts("b", 0.5, 18, 6, 0, 30, 20)]
    a, _, both = stations.pooled(runs, 0.3).rows
    assert (a["ratio"], both["ratio"], both["pd"], both["rejected"]) == (4, 1, 0.75, 1)
