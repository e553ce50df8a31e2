"""Objects that are no dipoles, and other sensors, through the real detector."""

import numpy as np

from magwatch import Detector, DetectorSettings
from magwatch.lab.evaluation.contacts import run
from magwatch.lab.simulation import Geology, Scene, Sensor, Survey, Target
from magwatch.survey.places import Plane
from magwatch.survey.surveyor import Surveyor
from magwatch.survey.track import thinned


def test_wreck_is_one_extended_contact_and_a_pipeline_one_linear():
    geology = Geology(rms_nt=8, depth_m=25)
    survey = Survey(
        seed=5, lines=8, line_m=300, objects=0, wreck=True, pipeline=True, geology=geology
    )
    contacts = run(survey, pfa=1e-8).contacts
    assert sorted(each.shape for each in contacts) == ["extended", "linear"]
    wreck = survey.truth()[0]
    [found] = (each for each in contacts if each.shape == "extended")
    assert abs(Plane(wreck.lat, wreck.lon).of(found.position)) < found.error_m < 30


def test_triaxial_sensor_locates_a_contact_in_one_pass():
    target = Target(cpa_s=250, range_m=200, peak_nt=5)
    scene = Scene(duration_s=330, sensor=Sensor(kind="triaxial"), navigation={}, targets=[target])
    settings = DetectorSettings(kind="triaxial", range_m=(120, 360), pfa=1e-8)
    tracks = []
    detector = Detector(settings, on_track=tracks.append)
    alarms = detector.feed(scene.samples()) + detector.flush()
    surveyor = Surveyor([settings])
    surveyor.feed(alarms, [thinned(each, 120) for each in tracks])
    surveyor.flush()
    [contact] = surveyor.contacts
    assert contact.located
    assert (
        abs(Plane.at(alarms[-1].target_position).of(contact.position)) < 1 < contact.error_m < 100
    )
    assert np.isclose(contact.moment_am2, scene.truth()[0].moment_am2, rtol=0.25)
