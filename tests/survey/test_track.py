import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

from magwatch.export.coverage import CoverageMap
from magwatch.lab.simulation import Survey
from magwatch.survey.coverage import smallest_moment_am2, swath_edges_m, swath_m
from magwatch.survey.track import thinned, unwatched
from tests.support.surveys import tracks_of


def coverage(survey, tracks):
    covered = CoverageMap([survey.settings(target_moment_am2=3)])
    for track in tracks:
        covered.add(track)
    return json.loads("".join(covered.as_geojson()))["features"]


def test_thinning_keeps_turns_apart_and_crosses_the_meridian():
    track = next(tracks_of(Survey(lines=1, objects=0)))
    rows = np.arange(len(track.time))
    lon = (179.99999 + 1e-6 * rows + 180) % 360 - 180
    reasons = np.where(rows < 13, "", "turn")
    thin = thinned(replace(track, lon=lon, unwatched=reasons, field_nt=1.0 * (rows >= 13)), 24)
    assert 4 < len(thin.time) < len(rows) / 4
    assert np.abs(thin.lon).min() > 179.999
    assert thin.field_nt.tolist() == (thin.unwatched == "turn").tolist()


def test_unwatched_joins_stretches_and_tells_of_missing_ones():
    survey = Survey(lines=2, line_m=200, spacing_m=30, objects=0)
    tracks = list(tracks_of(survey))
    lost, turn = unwatched(tracks[:2] + tracks[4:])
    assert (lost.reason, lost.end_s - lost.start_s) == ("no track", pytest.approx(32, abs=1))
    assert (turn.reason, turn.end_s - turn.start_s) == ("turn", pytest.approx(23.6, abs=1))


def test_smallest_object_at_the_swaths_edge_is_the_one_asked_for():
    track = next(tracks_of(Survey(lines=1, objects=0), height_m=5))
    edges_m = np.column_stack(swath_edges_m(track, 3))
    assert smallest_moment_am2(track, edges_m) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("where", [{}, {"lat_deg": 80}, {"lon_deg": 179.9992}])
def test_coverage_has_the_swaths_area_and_holes_where_nothing_was_watched(where):
    survey = Survey(lines=2, line_m=200, spacing_m=50, objects=0, **where)
    tracks = list(tracks_of(survey, height_m=5))
    width_m = np.median(np.concatenate([swath_m(each, 3) for each in tracks]))
    whole, holed = coverage(survey, tracks), coverage(survey, tracks[:2] + tracks[3:])
    for features, length_m in ((whole, 400), (holed, 368)):
        area_m2 = sum(each["properties"]["area_m2"] for each in features)
        assert area_m2 == pytest.approx(length_m * width_m, rel=0.03)
        shapes = [shapely.geometry.shape(each["geometry"]) for each in features]
        assert all(each.is_valid and each.exterior.is_ccw for each in shapes)
        assert max(np.ptp(each.bounds[::2]) for each in shapes) < 0.01
        assert np.abs(shapely.total_bounds(shapes)).max() <= 180
    assert len(holed) > len(whole) >= 2
