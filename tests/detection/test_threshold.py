import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from magwatch import Detector, DetectorSettings, Samples
from magwatch_adapters.recordings import read_recording

HOUR = 3600


def watch(field_nt, **rate):
    """At 1 Hz and time scales of 4 to 20 s: the final alarms' times, and the last status."""
    detector = Detector(DetectorSettings(range_m=(20, 100), speed_mps=5, **rate))
    alarms = detector.feed({"time": np.arange(len(field_nt), dtype=float), "f": field_nt})
    status = detector.status()
    finals = [
        alarm for alarm in alarms + detector.flush() if alarm.verdict in ("dipole", "extended")
    ]
    return np.array([alarm.cpa_time.timestamp() for alarm in finals]), status


def passes(rows, centres, *, peak_nt=None, energy=None):
    """Vertical moments straight below the track, at 25 to 90 m."""
    scales = np.random.default_rng(0).uniform(5, 18, len(centres))
    u = (np.arange(rows)[:, None] - centres) / scales
    shapes = (1 - u**2 / 2) / (1 + u**2) ** 2.5
    return (shapes * (peak_nt or np.sqrt(energy / (shapes**2).sum(axis=0)))).sum(axis=1)


def share_found(times_s, centres):
    return np.mean(np.abs(times_s[:, None] - centres).min(axis=0) < 20)


def noise(hours, seed=0):
    return np.random.default_rng(seed).standard_normal(hours * HOUR)


def restless(hours):
    """White noise under a red one whose level changes within minutes."""
    level = gaussian_filter1d(noise(hours, 1), 150)
    return noise(hours) + np.cumsum(np.exp(level / level.std()) * 0.3 * noise(hours, 2))


@pytest.mark.parametrize(
    "field_nt",
    [
        pytest.param(noise(12), id="white"),
        pytest.param(noise(12).cumsum(), id="random walk"),
        pytest.param(noise(12) + 20 * np.sin(np.arange(12 * HOUR) / 1100), id="drift"),
        pytest.param(np.round(noise(12) / 2), id="coarse converter"),
    ],
)
def test_steady_noise_raises_the_alarms_asked_for(field_nt):
    times_s, _ = watch(5e4 + field_nt, false_alarms_per_hour=6)
    assert 6 / 1.5 < len(times_s) / 12 < 6 * 1.5


@pytest.mark.parametrize(
    "field_nt",
    [
        pytest.param(restless(12), id="restless"),
        pytest.param(np.random.default_rng(0).standard_t(5, 12 * HOUR), id="heavy tails"),
    ],
)
def test_other_noise_raises_no_more_than_twice_the_alarms_asked_for(field_nt):
    times_s, status = watch(5e4 + field_nt, false_alarms_per_hour=2)
    assert 0 < len(times_s) / 12 <= 2 * 2
    assert status.threshold >= status.threshold_floor


def test_red_noise_in_short_lines_keeps_the_rate_before_it_has_proved_steady():
    settings = DetectorSettings(range_m=(20, 100), speed_mps=5, false_alarms_per_hour=1)
    rows, alarms = np.arange(4.0 * HOUR), []
    for seed in range(6):
        detector = Detector(settings)
        field_nt = 5e4 + noise(4, seed) + noise(4, seed + 6).cumsum()
        alarms += detector.feed({"time": rows, "f": field_nt, "line": rows // 200})
    assert 12 <= sum(alarm.verdict == "dipole" for alarm in alarms) <= 34


def test_strong_passes_in_restless_noise_are_raised_within_two_time_scales():
    rows, centres = np.arange(3.0 * HOUR), np.arange(900, 3 * HOUR, 600)
    detector = Detector(DetectorSettings(range_m=(20, 100), speed_mps=5, false_alarms_per_hour=1))
    field_nt = 5e4 + restless(3) + passes(len(rows), centres, peak_nt=60)
    alarms = detector.feed({"time": rows, "f": field_nt}) + detector.flush()
    delays = [
        (alarm.raised_time - alarm.cpa_time).total_seconds() * 5 / alarm.range_m
        for alarm in alarms
        if alarm.verdict and alarm.statistic > 20 * alarm.threshold
    ]
    assert len(delays) >= 10
    assert max(delays) <= 2


def test_alarms_do_not_depend_on_the_unit():
    field = restless(4) + passes(4 * HOUR, np.arange(900, 4 * HOUR, 900), peak_nt=12)
    small, large = (watch(5e4 + field * unit, false_alarms_per_hour=3)[0] for unit in (0.01, 10))
    assert len(small)
    assert small == pytest.approx(large, abs=0.5)


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_weak_passes_are_found_again_after_a_jump_in_level(factor):
    level = np.where(np.arange(12 * HOUR) < 2 * HOUR, 1, factor)
    centres = np.arange(600, 12 * HOUR, 600)
    field_nt = level * (noise(12) + passes(12 * HOUR, centres, energy=10**1.75))
    times_s, _ = watch(5e4 + field_nt, false_alarms_per_hour=0.5)
    assert share_found(times_s, centres[centres > 5 * HOUR]) >= 0.9
    assert len(times_s) <= len(centres) + 12


def test_frequent_targets_do_not_raise_the_threshold():
    centres = np.arange(900, 10 * HOUR, 600)
    field_nt = noise(10) + passes(10 * HOUR, centres, energy=10**1.7)
    times_s, status = watch(5e4 + field_nt, false_alarms_per_hour=0.5)
    assert share_found(times_s, centres) >= 0.9
    assert status.threshold == status.threshold_floor


def test_a_disturbed_observatory_day_keeps_the_rate_and_shows_small_dipoles(recordings):
    day = Samples.concatenate(read_recording(recordings / "bou20140407vsec.sec.gz")).columns["f"]
    centres = np.arange(1200, len(day), 1200)
    assert len(watch(day, false_alarms_per_hour=0.5)[0]) <= 24
    for peak_nt, least in ((0.3, 0.75), (0.5, 0.88)):
        added = day + passes(len(day), centres, peak_nt=peak_nt)
        assert share_found(watch(added, false_alarms_per_hour=0.5)[0], centres) >= least
