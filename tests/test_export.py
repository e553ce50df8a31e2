import csv
import io
import json

from magwatch.export import as_csv, as_geojson, as_json_lines
from magwatch.messages import Alarm

BARE = Alarm(
    id="tail-1",
    state="final",
    sensor="tail",
    mode="scalar",
    cpa_time="2026-05-28T20:26:39.8Z",
    raised_time="2026-05-28T20:26:52.3Z",
    statistic=88.1,
    threshold=27.4,
)


def alarm(**fields):
    return Alarm.model_validate(BARE.model_dump() | fields)


OVERHEAD = alarm(sensor_position={"lat": -43.05, "lon": 5.85})
LOCATED = alarm(sensor_position=OVERHEAD.sensor_position, target_position={"lat": -43, "lon": 6})


def table(*alarms):
    return list(csv.DictReader(io.StringIO("".join(as_csv(alarms)), newline="")))


def test_json_lines_read_back_as_the_same_alarms():
    assert [Alarm.model_validate_json(line) for line in as_json_lines([LOCATED])] == [LOCATED]


def test_csv_flattens_positions_and_leaves_unknown_values_empty():
    bare, located = table(BARE, LOCATED)
    assert (bare["cpa_time"], bare["range_m"], bare["target_lat"]) == (
        "2026-05-28T20:26:39.800Z",
        "",
        "",
    )
    assert (located["sensor_lat"], located["target_lon"]) == ("-43.05", "6.0")


def test_csv_keeps_text_from_becoming_a_formula():
    (row,) = table(alarm(caution='=1+1,"x"\nmore'))
    assert row["caution"] == '\'=1+1,"x"\nmore'


def test_geojson_marks_the_target_else_the_sensor_longitude_first():
    features = json.loads("".join(as_geojson([LOCATED, OVERHEAD, BARE])))["features"]
    assert [(each["geometry"], each["properties"]["located"]) for each in features] == [
        ({"type": "Point", "coordinates": [6, -43]}, "target"),
        ({"type": "Point", "coordinates": [5.85, -43.05]}, "sensor"),
        (None, None),
    ]


def test_no_alarms_still_give_a_valid_file():
    assert json.loads("".join(as_geojson([]))) == {"type": "FeatureCollection", "features": []}
    assert "".join(as_csv([])).startswith("schema,id,state,")
