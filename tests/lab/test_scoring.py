from datetime import timedelta

import numpy as np
import pytest

from magwatch import Detector
from magwatch.lab.evaluation import peers
from magwatch.lab.evaluation.report import Report
from magwatch.lab.evaluation.scoring import Outcome, level_for, rate_row, watch, with_passes
from magwatch.lab.simulation import Scene, Target
from magwatch.messages import Alarm, Status


def outcome(passes_s, alarms_s):
    scene = Scene(targets=[Target(cpa_s=at, range_m=450, peak_nt=1) for at in passes_s])
    known = {
        "id": "a",
        "state": "final",
        "sensor": "s",
        "mode": "scalar",
        "statistic": 9,
        "threshold": 1,
    }
    times = [scene.start + timedelta(seconds=at) for at in alarms_s]
    alarms = [Alarm(**known, cpa_time=time, raised_time=time) for time in times]
    return Outcome(
        alarms, Status(sensor="s", mode="scalar", state="watching", reason=""), scene.truth()
    )


@pytest.mark.parametrize(
    ("passes_s", "alarms_s", "found", "other"),
    [
        ([100, 500], [114, 516], 1, 1),
        ([100], [99, 103], 1, 1),
        ([100, 104], [102], 1, 0),
        ([100], [], 0, 0),
        ([100, 112], [111, 88], 2, 0),
    ],
    ids=["too far off", "two for a pass", "one for two passes", "silence", "the nearer pass wins"],
)
def test_alarms_and_passes_are_matched_one_to_one(passes_s, alarms_s, found, other):
    row = outcome(passes_s, alarms_s).row()
    assert (row["found"], row["other_alarms"]) == (found, other)


def test_a_rejected_alarm_is_counted_apart_and_finds_nothing(monkeypatch):
    told = outcome([100, 500], [100, 500])
    kept, withdrawn = told.alarms[0], told.alarms[1].model_copy(update={"verdict": "rejected"})
    monkeypatch.setattr(Detector, "flush", lambda _: [kept, withdrawn])
    row = watch(Scene().settings((150, 900)), [], told.passes).row()
    assert (row["found"], row["other_alarms"], row["rejected"]) == (1, 0, 1)


@pytest.mark.parametrize(
    ("pds", "level"),
    [
        ([0.1, 0.8, 1.0, 1.0], 2.5),
        ([0.95, 0.5, 0.8, 1.0], 3.5),
        ([0, 0, 0, 0.8], None),
        ([1] * 4, None),
    ],
)
def test_level_is_the_last_crossing_and_never_extrapolated(pds, level):
    assert level_for(0.9, [1, 2, 3, 4], pds) == pytest.approx(level)


@pytest.mark.parametrize(("alarms", "low", "high"), [(0, 0, 3.689), (10, 4.795, 18.390)])
def test_poisson_interval_agrees_with_garwoods_table(alarms, low, high):
    row = rate_row(alarms, hours=2)
    assert (2 * row["low_95"], 2 * row["high_95"]) == pytest.approx((low, high), abs=1e-3)


@pytest.mark.parametrize("count", [1, 30])
def test_scene_holds_exactly_the_passes_asked_for(count):
    assert len(with_passes(Scene(), count, (150, 900), peak_nt=1).truth()) == count


@pytest.mark.parametrize("family", [peers.basis_functions, peers.sta_lta])
def test_peer_in_most_settings_peaks_on_a_clear_pass(family):
    if family is peers.sta_lta:
        pytest.importorskip("obspy")
    total_nt = Scene(targets=[Target(cpa_s=900, range_m=90, peak_nt=3)]).samples().columns["f"]
    peaks = [np.argmax(statistic(total_nt)[2000:-200]) + 2000 for _, statistic in family(4, 20)]
    assert np.median(np.abs(np.array(peaks) - 9000)) < 30


def test_report_is_an_aligned_table_with_dashes_for_unknowns():
    rows = [{"mode": "scalar", "pd": 0.91234}, {"mode": "axis", "pd": None, "windows": 12345}]
    assert Report(title="T", rows=rows, summary={"range_m": 1234.5}).text().splitlines() == [
        "T",
        "",
        "| mode   |    pd | windows |",
        "| ------ | ----- | ------- |",
        "| scalar | 0.912 |       - |",
        "| axis   |     - |   12345 |",
        "",
        "range_m: 1234",
    ]
