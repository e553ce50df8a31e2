"""The simulated survey, against physics and geometry worked out another way."""

import numpy as np
import pytest

from magwatch.lab.simulation import Buried, Earth, Geology, Stop, Survey
from magwatch.physics.frames import metres_per_degree

NO_GEOLOGY = Geology(rms_nt=0, depth_m=1)
BARE = {
    "lines": 2,
    "line_m": 100,
    "objects": 0,
    "geology": NO_GEOLOGY,
    "earth": Earth(drift_nt=0, inclination_deg=90),
    "heading_error_nt": 0,
    "noise_nt": 0,
    "position_error_m": 0,
    "wander": 0,
}


def bare(**changes):
    return Survey(**BARE | changes)


def anomaly(survey):
    return survey.samples().column("f") - survey.earth.total_nt


def test_a_vertical_dipole_has_its_textbook_field_on_every_line():
    survey = bare(
        objects=[Buried(along_m=30, across_m=2, below_m=5, moment_am2=1, direction=(0, 0, 1))]
    )
    samples, (truth,) = survey.samples(), survey.truth()
    per_lat, per_lon = metres_per_degree(truth.lat)
    north_m = (samples.column("lat") - truth.lat) * per_lat
    square_m2 = north_m**2 + ((samples.column("lon") - truth.lon) * per_lon) ** 2
    expected = 100 * (2 * 25 - square_m2) / (25 + square_m2) ** 2.5
    assert anomaly(survey) == pytest.approx(expected, abs=1e-3)


def test_a_vertical_pipeline_has_the_field_of_a_line_of_dipoles():
    pipe = {"shape": "linear", "length_m": 400, "moment_am2": 400, "direction": (0, 0, 1)}
    survey = bare(lines=1, objects=[Buried(along_m=50, across_m=0, below_m=5, **pipe)])
    square_m2 = (survey.path().along_m - 50) ** 2
    assert anomaly(survey) == pytest.approx(
        200 * (25 - square_m2) / (25 + square_m2) ** 2, abs=0.05
    )


def test_the_speed_holds_round_a_turn_onto_the_next_line():
    path = bare().path()
    assert np.hypot(np.diff(path.along_m), np.diff(path.across_m)) == pytest.approx(0.2, rel=1e-3)
    assert path.across_m[path.line == 1] == pytest.approx(8)
    assert path.along_m.max() == pytest.approx(104, abs=0.01)


def test_geology_is_fixed_to_the_ground_and_heading_error_to_the_course():
    there_and_back = {"spacing_m": 0.4 / np.pi, "line_m": 100}
    ground = anomaly(bare(geology=Geology(rms_nt=15, depth_m=25), **there_and_back))
    assert ground.std() > 3
    assert ground[1:500] == pytest.approx(ground[1000:501:-1], abs=0.3)
    heading = anomaly(bare(heading_error_nt=2, **there_and_back))
    assert abs(heading[1]) > 0.1
    assert heading[1:499] == pytest.approx(-heading[1000:502:-1])


def test_a_towed_sensor_trails_by_the_layback_and_cuts_the_corner():
    boat, fish = bare().path(), bare(layback_m=40).path()
    assert fish.along_m[:200] == pytest.approx(boat.along_m[:200], abs=0.01)
    assert 99 < fish.along_m.max() < boat.along_m.max() - 2
    assert bare(layback_m=40).samples().column("lat")[0] == pytest.approx(boat.lat[200], abs=1e-9)


def test_a_stop_takes_time_and_no_distance():
    path = bare(lines=1, stops=[Stop(at_s=20, duration_s=30, ramp_s=4)]).path()
    assert np.ptp(path.along_m[200:500]) == 0
    assert path.time[-1] - path.time[0] == pytest.approx(50 + 30 + 4, abs=0.2)


def test_slow_fixes_are_blank_or_held_between():
    every, blank = bare().samples().column("lat"), bare(fix_rate_hz=1).samples().column("lat")
    held = bare(fix_rate_hz=1, between_fixes="held").samples().column("lat")
    assert blank[~np.isnan(blank)].tolist() == every[::10].tolist()
    assert held.tolist() == np.repeat(every[::10], 10)[: len(held)].tolist()


def test_swell_has_its_size_and_period():
    field = anomaly(bare(lines=1, line_m=4000, swell_nt=0.5))
    assert field.std() == pytest.approx(0.5, rel=0.15)
    peak_hz = np.fft.rfftfreq(len(field), 0.1)[np.abs(np.fft.rfft(field)).argmax()]
    assert 1 / peak_hz == pytest.approx(8, rel=0.25)
