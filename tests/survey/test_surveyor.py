"""Contacts from the alarms of a faultless detector, against the simulator's truth."""

import cProfile
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from magwatch.lab.simulation import Buried, Earth, Geology, Survey
from magwatch.survey.dossier import Dossier, Evidence
from magwatch.survey.estimates import radius_95
from magwatch.survey.places import Plane
from magwatch.survey.surveyor import Surveyor
from magwatch_adapters.errors import InputError
from tests.support.surveys import alarms_of, surveyed, tracks_of


def boat(*places, lines=4, line_m=120, seed=2, moment_am2=20, **changes):
    objects = [
        Buried(along_m=along, across_m=across, below_m=5.5, moment_am2=moment_am2)
        for along, across in places
    ]
    # On short lines, all of the geology's power would lie in short waves.
    changes = {
        "geology": Geology(rms_nt=line_m / 40, depth_m=25),
        "position_error_m": 0.1,
    } | changes
    return Survey(objects=objects, lines=lines, line_m=line_m, seed=seed, **changes)


def off_m(contact, true):
    return abs(Plane(true.lat, true.lon).of(contact.position))


def assert_found(contacts, survey, within_m=1.0):
    assert len(contacts) == len(survey.truth())
    for true in survey.truth():
        contact = min(contacts, key=lambda each: off_m(each, true))
        assert (contact.shape, contact.located) == ("point", True)
        assert off_m(contact, true) < within_m
        assert contact.below_m == pytest.approx(true.below_m, rel=0.1)
        assert contact.moment_am2 == pytest.approx(true.moment_am2, rel=0.25)


@pytest.mark.parametrize(
    "where", [{}, {"lon_deg": 179.99966, "lat_deg": -17}, {"lat_deg": 80, "course_deg": 100}]
)
def test_passes_over_one_object_become_one_located_contact(where):
    survey = boat((60, 11), earth=Earth(wmm=True), **where)
    surveyor, revisions = surveyed(survey)
    assert_found(surveyor.contacts, survey)
    assert surveyor.contacts[0].alarms == [alarm.id for alarm in alarms_of(survey)]
    assert [each.contact.revision for each in revisions] == list(range(1, len(revisions) + 1))
    assert revisions[-1].contact.error_m < revisions[0].contact.error_m / 5


def test_one_pass_leaves_the_side_unknown_and_gives_a_size_only_with_a_height():
    survey = boat((60, 4), lines=1)
    [bare], [sized] = (surveyed(survey, height)[0].contacts for height in (np.nan, 5.5))
    for contact in (bare, sized):
        assert (contact.located, contact.below_m) == (False, None)
        assert 3 < off_m(contact, survey.truth()[0]) < contact.error_m < 10
    assert bare.moment_am2 is None
    assert sized.moment_am2 == pytest.approx(20, rel=0.3)


@pytest.mark.parametrize("across_m", [-3, 3])
def test_line_without_an_alarm_tells_the_side(across_m):
    survey = boat((60, across_m), lines=2, spacing_m=10)
    surveyor = Surveyor([survey.settings()])
    revisions = surveyor.feed(alarms_of(survey)[:1], tracks_of(survey)) + surveyor.flush()
    assert not revisions[0].contact.located
    assert_found(surveyor.contacts, survey)
    assert [profile.alarm for profile in revisions[-1].profiles][1:] == [None]


@pytest.mark.parametrize("other", [(68, 12), (61, 17)])
def test_close_neighbours_are_told_apart(other):
    survey = boat((60, 10), other)
    assert_found(surveyed(survey)[0].contacts, survey)


@pytest.mark.parametrize("across_m", [6, 14])
def test_weak_object_that_raised_no_alarm_beside_a_strong_one_is_found(across_m):
    strong = Buried(along_m=60, across_m=10, below_m=5.5, moment_am2=40)
    weak = Buried(along_m=63, across_m=across_m, below_m=5.5, moment_am2=6)
    survey = boat().model_copy(update={"objects": (strong, weak)})
    surveyor = Surveyor([survey.settings()])
    surveyor.feed(alarms_of(survey.model_copy(update={"objects": (strong,)})), tracks_of(survey))
    surveyor.flush()
    for contact, true in zip(surveyor.contacts, survey.truth(), strict=True):
        assert off_m(contact, true) < true.below_m / 2
        assert contact.moment_am2 == pytest.approx(true.moment_am2, rel=0.25)


@pytest.mark.parametrize("layback_m", [5, 16])
def test_layback_that_was_not_given_is_found_allowed_for_and_reported(layback_m):
    survey = boat((40, 4), (90, 12), (170, 19), (235, 10), line_m=270, layback_m=layback_m)
    contacts = surveyed(survey)[0].contacts
    assert_found(contacts, survey)
    for contact in contacts:
        assert contact.lag_m == pytest.approx(layback_m, abs=0.5)
        assert "behind its stated position" in contact.caution


def test_error_grows_with_the_misties_and_with_the_error_that_all_lines_share():
    places = [(30 + 45 * k, 4 + 8 * (k % 3)) for k in range(8)]

    def error_m(drift_m, **options):
        survey = boat(*places, line_m=380, position_error_m=drift_m)
        return np.median([each.error_m for each in surveyed(survey, **options)[0].contacts])

    fine = error_m(0.05)
    assert fine < 0.3
    assert error_m(0.5) > 3 * fine
    biased = boat((60, 4), lines=2, position_error_m=0.05)
    [contact] = surveyed(biased, shared_error_m={"sensor": 2.0})[0].contacts
    assert contact.error_m == pytest.approx(2.45 * 2, abs=0.1)


def test_two_sensors_make_one_contact():
    survey = boat((60, 4), lines=2)
    surveyor = Surveyor([survey.settings(id="port"), survey.settings(id="wing")])
    for index, name in enumerate(["port", "wing"]):
        turn_s = survey.start.timestamp() + 65
        tracks = [each for each in tracks_of(survey, name) if (each.time[0] > turn_s) == index]
        surveyor.feed(alarms_of(survey, name)[index : index + 1], tracks)
        surveyor.flush(name)
    assert_found(surveyor.contacts, survey)
    assert [alarm[:4] for alarm in surveyor.contacts[0].alarms] == ["port", "wing"]


def test_pipeline_is_one_linear_contact_that_keeps_the_operators_note():
    survey = boat(lines=8, pipeline=True)
    alarms, tracks = alarms_of(survey), list(tracks_of(survey))
    surveyor = Surveyor([survey.settings()])
    revisions = surveyor.feed(alarms, tracks[:14])
    first, *_, last = surveyor.contacts
    surveyor.register.annotate(last.id, "sewer", "on the chart")
    revisions += surveyor.feed((), tracks[14:]) + surveyor.flush()

    [contact] = surveyor.contacts
    assert (contact.id, contact.shape, len(contact.path)) == (first.id, "linear", 8)
    assert (contact.label, contact.note) == ("sewer", "on the chart")
    latest = {each.contact.id: each.contact for each in revisions}
    assert latest[last.id].merged_into == contact.id
    start, end = survey.truth()[0].ends
    plane = Plane.at(start)
    along = [plane.of(at) / plane.of(end) * abs(plane.of(end)) for at in contact.path]
    assert np.abs(np.imag(along)).max() < 1.5


def test_objects_in_a_row_across_the_lines_stay_points():
    survey = boat((60, 1), (61, 24), (60, 47), lines=7)
    assert_found(surveyed(survey)[0].contacts, survey)


def test_contacts_do_not_depend_on_whether_alarms_or_track_come_first():
    survey = boat((40, 4), (80, 15))
    waiting, surveyor, revisions = alarms_of(survey), Surveyor([survey.settings()]), []
    for track in tracks_of(survey):
        revisions += surveyor.feed((), [track])
        while waiting and waiting[0].cpa_time.timestamp() < track.time[-1] - 12:
            revisions += surveyor.feed([waiting.pop(0)])
    revisions += surveyor.feed(waiting) + surveyor.flush()
    assert revisions == surveyed(survey)[1]


def test_rejected_raised_and_repeated_alarms_add_nothing():
    survey = boat((60, 4), lines=2)
    surveyor, _ = surveyed(survey)
    alarm = alarms_of(survey)[0]
    others = [{"id": "a", "verdict": "rejected"}, {"id": "b", "state": "raised"}, {}]
    assert surveyor.feed([alarm.model_copy(update=each) for each in others]) == []
    assert surveyor.flush() == []


def test_contact_keeps_its_estimate_once_its_track_is_forgotten():
    survey = boat((60, 4), lines=2, line_m=400)
    surveyor, _ = surveyed(survey, most_rows=2000)
    [before] = surveyor.contacts
    elsewhere = boat(lines=2, line_m=500, lat_deg=44, start=survey.start + timedelta(hours=1))
    again = boat((60, 4), lines=1, start=survey.start + timedelta(days=1))
    surveyor.feed(alarms_of(again), [*tracks_of(elsewhere), *tracks_of(again)])
    surveyor.flush()
    [after] = surveyor.contacts
    assert surveyor.atlas.forgotten_rows > 1000
    assert (after.position, after.located, len(after.alarms)) == (before.position, True, 3)


def test_passes_without_a_total_field_are_joined_by_where_they_were():
    survey = boat((30, 4), (90, 4), lines=2)
    surveyor = Surveyor([survey.settings()])
    blind = [replace(each, field_nt=np.nan * each.time) for each in tracks_of(survey)]
    surveyor.feed(alarms_of(survey), blind)
    surveyor.flush()
    assert [(each.located, len(each.alarms)) for each in surveyor.contacts] == [(False, 2)] * 2


def test_register_is_bounded_and_counts_what_it_lets_go():
    survey = boat(*[(30 + 60 * k, 2) for k in range(5)], lines=1, line_m=300)
    surveyor, _ = surveyed(survey, most_contacts=3)
    assert [each.number for each in surveyor.contacts] == [3, 4, 5]
    assert surveyor.register.forgotten == 2


def test_one_more_contact_among_5000_takes_as_many_calls_as_the_tenth():
    survey = boat((60, 11))
    alarms, tracks = alarms_of(survey), list(tracks_of(survey))
    [(model, evidence, _)] = surveyed(boat((60, 11), lat_deg=42.9))[0].register

    def calls(known):
        surveyor, profile = Surveyor([survey.settings()]), cProfile.Profile()
        for number in range(1, known + 1):
            at = Plane.at(model.position).position(60 * complex(*divmod(number, 70)))
            name = f"earlier-{number}"
            passes = (evidence.strongest._replace(alarm=name, position=at),)
            own = {"id": name, "number": number, "position": at, "alarms": [name]}
            surveyor.register.file(Dossier(model.model_copy(update=own), Evidence(passes=passes)))
        profile.runcall(lambda: surveyor.feed(alarms, tracks) + surveyor.flush())
        assert len(surveyor.contacts) == known + 1
        return sum(each.callcount for each in profile.getstats())

    assert calls(4999) < 1.2 * calls(9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [({"note": "x" * 2001}, "2000 characters"), ({"label": "a\x1b[2J"}, "U\\+001B")],
)
def test_unfit_text_is_refused_and_changes_nothing(text, cause):
    surveyor, _ = surveyed(boat((60, 4), lines=1))
    [before] = surveyor.contacts
    with pytest.raises(InputError, match=cause):
        surveyor.register.annotate(before.id, **{"label": None, "note": None} | text)
    assert surveyor.contacts == [before]


@pytest.mark.parametrize("minor", [0.0, 0.3, 0.7, 1.0])
def test_radius_holds_95_in_100(minor):
    draws = np.random.default_rng(1).normal(size=(200_000, 2)) * [2, 2 * minor]
    radius = radius_95(np.diag([4, 4 * minor**2]))
    assert radius == pytest.approx(np.quantile(np.hypot(*draws.T), 0.95), rel=0.015)
