"""Real recordings with things in them."""

from datetime import datetime

import numpy as np

from magwatch import Detector, DetectorSettings
from magwatch_adapters.recordings import read_recording

DIPOLES = ["10:57:04.9", "11:03:33.7", "11:13:29.4", "11:34:48.4"]
"""Model-labelled."""


def test_a_walked_survey_of_short_lines_shows_its_dipoles(recordings):
    settings = DetectorSettings(
        kind="gradiometer",
        baseline_m=(0, 0, 0.9),
        speed_mps=1.4,
        range_m=(0.5, 2.5),
        false_alarms_per_hour=5,
    )
    detector = Detector(settings)
    blocks = read_recording(recordings / "walk_gradiometer.csv")
    alarms = [alarm for block in blocks for alarm in detector.feed(block)] + detector.flush()
    found = [
        alarm.cpa_time.timestamp() for alarm in alarms if alarm.verdict in ("dipole", "extended")
    ]
    wanted = [datetime.fromisoformat(f"2023-05-14T{time}Z").timestamp() for time in DIPOLES]
    assert np.abs(np.subtract.outer(wanted, found)).min(axis=1).max() < 1.5
    assert len(found) <= 300
