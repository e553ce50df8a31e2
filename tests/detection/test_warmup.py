import numpy as np
import pytest

from magwatch import Detector, DetectorSettings, Samples
from magwatch.lab.evaluation import seabed
from magwatch.lab.simulation import Target
from magwatch_adapters.recordings import read_recording

SETTINGS = DetectorSettings(range_m=(20, 100), speed_mps=5, false_alarms_per_hour=0.5)
TIME_S = np.arange(1500.0)


def started(field_nt):
    detector = Detector(SETTINGS)
    detector.feed({"time": TIME_S[: len(field_nt)], "f": field_nt})
    return detector.status()


def noise(seed=0, rows=TIME_S.size):
    return 5e4 + 0.1 * np.random.default_rng(seed).standard_normal(rows)


def test_a_strong_pass_in_the_warm_up_does_not_count_as_noise():
    u = (TIME_S[:530] - 250) / 10
    status = started(noise(rows=530) + 50 / (1 + u**2) ** 2.5)
    assert status.noise == pytest.approx(0.1, rel=0.25)
    assert status.alarms == 1


def test_starts_on_a_bending_drift_raise_few_alarms():
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, 30)
    drifts = 2 * np.sin(2 * np.pi * TIME_S / 7200 + phases[:, None])
    alarms = sum(started(noise(seed) + drift).alarms for seed, drift in enumerate(drifts))
    asked = 0.5 * drifts.size / 3600
    assert alarms < asked + 3 * np.sqrt(asked)


def test_starts_in_geomagnetic_noise_raise_few_alarms(recordings):
    day = Samples.concatenate(read_recording(recordings / "bou20140407vsec.sec.gz")).columns["f"]
    starts = range(0, len(day) - TIME_S.size, 3000)
    asked = 0.5 * len(starts) * TIME_S.size / 3600
    alarms = sum(started(day[at : at + TIME_S.size]).alarms for at in starts)
    assert alarms < asked + 3 * np.sqrt(asked)


@pytest.mark.parametrize("seed", range(3))
def test_the_invented_past_of_the_first_rows_does_not_leave_far_passes_dull_in_drift(seed):
    # This moment gives a bell, whose band lies nearest to that of the drift.
    below = {"range_m": 14, "angle_deg": 0, "direction": (1, 0, 0), "energy_db": 40}
    far = [Target(cpa_s=900, **below)]
    still, drifting = (
        seabed.Tow(drift=drift, seed=seed).over(far, 1000).watch() for drift in ("none", "slow")
    )
    assert drifting.found[0][1].statistic > still.found[0][1].statistic / 5


@pytest.mark.parametrize("seed", range(4))
def test_a_strong_pass_late_in_the_warm_up_is_raised_promptly_in_slow_drift(seed):
    target = Target(cpa_s=165, range_m=8, energy_db=45)
    ((truth, alarm),) = seabed.Tow(drift="slow", seed=seed).over([target], 200).watch().found
    assert (alarm.raised_time - truth.cpa_time).total_seconds() <= 2 * truth.time_scale_s


@pytest.mark.parametrize("seed", range(3))
def test_a_pass_that_is_under_way_as_the_warm_up_ends_is_not_learnt_as_drift(seed):
    strong = Target(cpa_s=191, range_m=10, energy_db=50)
    weak = Target(cpa_s=280, range_m=13, energy_db=21)
    outcome = seabed.Tow(seed=seed, per_hour=0.01).over([strong, weak], 330).watch()
    assert len(outcome.found) == len(outcome.alarms) == 2
    assert outcome.status.noise == pytest.approx(0.05, rel=0.06)
