from dataclasses import replace

import numpy as np
import pytest

from magwatch.report.legs import LegMaker, Pen
from magwatch.survey.coverage import swath_edges_m
from magwatch.survey.places import Plane
from tests.support.displays import SITE, make_tracks


def legs_of(tracks, moment_am2=None):
    maker = LegMaker(moment_am2)
    legs = np.concatenate([*map(maker.add, tracks), maker.flush()])
    return legs, Plane.at(SITE).place(legs["lat"], legs["lon"]).real


@pytest.mark.parametrize("object_m", [300, 319.5], ids=["within a stretch", "between two"])
def test_an_object_colours_its_own_place_and_a_gradient_colours_nothing(object_m):
    legs, north_m = legs_of(make_tracks(1, objects=[complex(object_m)]))

    assert legs["level"].max() == 4  # 20 nT lies between 10 and 30.
    assert np.abs(north_m[legs["level"] == 4] - object_m).max() < 5
    assert not legs["level"][np.abs(north_m - object_m) > 40].any()
    assert len(legs) < 900 / 8


def test_legs_claim_the_swath_where_it_was_watched_and_none_in_a_turn():
    tracks = list(make_tracks(1))
    legs, north_m = legs_of(tracks, 3.0)

    watched = legs["pen"] == Pen.WATCHED
    port_m, starboard_m = swath_edges_m(tracks[5], 3.0)
    assert legs["port_m"][watched] == pytest.approx(port_m[0], rel=1e-3)
    assert legs["starboard_m"][watched] == pytest.approx(starboard_m[0], rel=1e-3)
    assert not legs["starboard_m"][~watched].any()
    assert north_m[watched].max() == pytest.approx(590, abs=1.5)


def test_no_leg_bridges_missing_track_missing_positions_or_a_jump():
    tracks = list(make_tracks(1))
    lat = tracks[10].lat.copy()
    lat[10:30] = np.nan
    tracks[10] = replace(tracks[10], lat=lat)
    tracks[15:] = [replace(each, lon=each.lon + 0.01) for each in tracks[15:]]
    del tracks[3]

    legs, north_m = legs_of(tracks)

    assert north_m[legs["pen"] == Pen.START] == pytest.approx([0, 128, 340, 480], abs=1.5)


def test_a_platform_at_rest_adds_nothing():
    tracks = [replace(each, lat=0 * each.lat + SITE.lat) for each in make_tracks(1)]
    assert len(legs_of(tracks)[0]) == len(legs_of(tracks[:1])[0])
