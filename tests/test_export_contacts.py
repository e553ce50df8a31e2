import csv
import html
import io
import json
from xml.etree import ElementTree

import pytest

from magwatch.export.contacts import CONTACT_EXPORTS
from magwatch.survey.messages import Contact

NOTE = '=1+1 <b>&amp; "ø" ]]>\nnext'
POINT = Contact(
    id="contact-a",
    revision=1,
    number=7,
    shape="point",
    position={"lat": -43.5, "lon": 5.25},
    error_m=0.8,
    located=True,
    alarms=["a", "b"],
    first_time="2026-05-28T20:26:39.8Z",
    last_time="2026-05-28T20:30:00Z",
).annotated("@anchor <i>", NOTE)


def linear(*lons):
    path = [{"lat": 10 + k, "lon": lon} for k, lon in enumerate(lons)]
    return Contact.model_validate(POINT.model_dump() | {"shape": "linear", "path": path})


def written(layout, *contacts):
    return "".join(CONTACT_EXPORTS[layout](contacts))


def test_geojson_has_points_and_lines_with_the_message_as_properties():
    point, line = json.loads(written("geojson", POINT, linear(1, 2)))["features"]
    assert point["geometry"] == {"type": "Point", "coordinates": [5.25, -43.5]}
    assert Contact.model_validate(point["properties"]) == POINT
    assert line["geometry"] == {"type": "LineString", "coordinates": [[1, 10], [2, 11]]}


def test_line_across_the_meridian_is_cut_there():
    [line] = json.loads(written("geojson", linear(179, -177)))["features"]
    assert line["geometry"]["coordinates"] == [
        [[179, 10], [180, 10.25]],
        [[-180, 10.25], [-177, 11]],
    ]


def test_operators_text_stays_text_in_csv():
    [row] = csv.DictReader(io.StringIO(written("csv", POINT), newline=""))
    assert (row["label"], row["note"]) == ("'@anchor <i>", f"'{NOTE}")
    assert (row["lat"], row["alarms"], row["below_m"]) == ("-43.5", "a b", "")


def test_operators_text_stays_text_in_kml():
    point, line = ElementTree.fromstring(written("kml", POINT, linear(1, 2))).findall(
        "*/{*}Placemark"
    )
    assert point.findtext("{*}name") == "C7 @anchor <i>"
    assert point.findtext("*/{*}Data[@name='note']/{*}value") == NOTE
    assert "<" not in point.findtext("{*}description")
    assert html.unescape(point.findtext("{*}description")).endswith(NOTE)
    assert point.findtext("{*}Point/{*}coordinates") == "5.25000000,-43.50000000"
    assert len(line.findtext("{*}LineString/{*}coordinates").split()) == 2


def test_gpx_has_waypoints_before_routes_and_text_stays_text():
    root = ElementTree.fromstring(written("gpx", linear(1, 2), POINT))
    assert [each.tag.split("}")[1] for each in root] == ["wpt", "wpt", "rte"]
    assert (float(root[1].get("lat")), root[1].findtext("{*}cmt")) == (-43.5, NOTE)


@pytest.mark.parametrize("layout", ["kml", "gpx"])
def test_no_contacts_still_give_a_valid_file(layout):
    assert ElementTree.fromstring(written(layout)).tag.endswith(layout)
