"""Short forms of the long runs. The bounds allow for their small counts."""

import pytest

from magwatch.lab.evaluation import aircraft, planning, recorded, simulated
from magwatch.lab.evaluation.comparison import comparison
from magwatch.lab.simulation import Earth, Noise, Scene, Sensor
from magwatch_adapters.errors import InputError
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples


def trial(samples, targets_per_hour=3):
    return recorded.Trial(samples, "scalar", 5, (20, 100), (25, 90), 0.5, targets_per_hour, seed=0)


def test_windows_pass_the_threshold_as_often_as_pfa_in_learnt_noise():
    # Windows pass in bunches, and a few hours hold too few bunches to judge a smaller pfa.
    # Each run also has its own model, and its own verdict on whether the noise is steady.
    case = {"modes": ["scalar"], "noises": ["autoregressive"], "pfa": 1e-2, "hours": 8}
    ratios = [simulated.window_rate(**case, seed=seed).rows[0]["ratio"] for seed in range(6)]
    assert 1 / 1.5 < sum(ratios) / len(ratios) < 1.5


def test_alarms_come_as_often_as_asked():
    (row,) = simulated.alarm_rate(
        modes=["scalar"], noises=["white"], per_hour=8, hours=10, seed=0
    ).rows
    assert 8 / 1.5 < row["per_hour"] < 8 * 1.5


def test_pd_rises_to_nine_tenths_by_16_5_db():
    report = simulated.sensitivity(
        modes=["scalar"], energies_db=[16.5, 8], per_hour=1, passes=30, seed=0
    )
    weak, strong = report.rows
    assert weak["pd"] < 0.4
    assert strong["pd"] >= 0.9


def test_strong_passes_give_one_prompt_alarm_with_good_estimates():
    for row in simulated.accuracy(mode="vector", energies_db=[30, 70], passes=8, seed=0).rows:
        assert (row["found"], row["other_alarms"]) == (8, 0)
        assert row["range"] < 0.08
        assert row["across"] < 0.1
        assert row["moment"] < 0.25
        assert row["raised_after"] <= 4


def test_glitches_hide_no_target_and_raise_hardly_an_alarm():
    _, row = simulated.glitches(mode="scalar", count=12, hours=2, seed=0).rows
    assert row["found"] == row["passes"]
    assert row["other_alarms"] <= 1
    assert row["mended"] > 0


def test_compensation_uncovers_targets_that_manoeuvres_hide():
    bare, compensated, *_ = aircraft.compensated_flight(
        peak_nt=0.5, per_hour=1, passes=10, seed=0
    ).rows
    assert bare["pd"] < 0.5
    assert compensated["pd"] >= 0.9
    assert compensated["other_alarms"] <= 4


def test_vector_finds_as_much_as_scalar_on_a_rolling_platform():
    vector, scalar = simulated.rolling(
        energies_db=[24], error_deg=0.1, error_s=0, passes=12, seed=0
    ).rows
    assert scalar["found"] >= 6
    assert vector["found"] >= scalar["found"] - 1


def test_planned_range_agrees_with_a_hand_calculation():
    # A typical pass peaks at 100 m/D³ nT and lasts about 1.2 D/V at that power. Half are found
    # at 13 dB, which is (1e7/D³)² × 1.2 D/9 / 0.1² = 20, so D = 580 m.
    summary = planning.detection_range(
        Scene(), mode="scalar", moment_am2=1e5, per_hour=1, passes=8
    ).summary
    assert summary["range_m_for_pd_0.5"] == pytest.approx(580, rel=0.2)
    assert summary["range_m_for_pd_0.9"] < summary["range_m_for_pd_0.5"]


def test_planning_says_when_passes_are_too_brief_for_the_rate():
    with pytest.raises(InputError, match="raise the rate"):
        planning.detection_range(Scene(), mode="scalar", moment_am2=1, per_hour=1, passes=8)


def test_dipoles_added_to_a_real_day_are_found_at_the_asked_rate(recordings):
    day = Samples.concatenate(read_recording(recordings / "bou20140407vsec.sec.gz"))
    report = recorded.added_targets(trial(day), [0.5])
    assert report.rows[0]["pd"] >= 0.88
    assert report.summary["without_targets.per_hour"] <= 1


def test_comparison_holds_every_detector_to_the_same_false_alarms():
    scene = Scene(
        duration_s=4 * 3600,
        sensor=Sensor(rate_hz=1),
        earth=Earth(activity_nt=0.5),
        noise=Noise(sigma=0.02),
    )
    report = comparison(trial(scene.samples(), targets_per_hour=4), [0.03, 0.3, 5])
    assert len({row["false_alarms"] for row in report.rows}) == 1
    for name, (faint, _, strong) in report.panels[0].curves.items():
        assert faint < 0.3 < 0.9 < strong, name
