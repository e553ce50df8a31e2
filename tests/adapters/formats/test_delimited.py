import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.numerals import read_fixed_point
from magwatch_adapters.formats.rows import RowReader
from tests.support.tables import START_S, assert_same, clock, csv_text, parse

CLEAN = csv_text()
ROWS = CLEAN.partition("\n")[2]


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


SAVED_AS = {
    "byte-order mark": "\ufeff" + CLEAN,
    "code page": ("time,f (nT),T (°C)\n" + ROWS.replace("\n", ",é\n")).encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "no last ending": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,\n"),
    "capitals and spaces": " TIME , Total Field \n" + ROWS.replace(",", ", "),
    "title rows": "Mag survey\nExported,2024-01-01\n\nsep=,\n" + CLEAN,
    "header in a comment": "# by hand\n# " + CLEAN + "# f was noisy\n",
    "row of units": "time,f\nUTC,nT\n" + ROWS,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "time [UTC]   f [nT]\n" + ROWS.replace(",", "   "),
    "decimal commas": semicolons(CLEAN),
    "quoted decimal commas": quoted(CLEAN).replace(".", ","),
    "quotes": quoted(CLEAN),
    "thousands commas": quoted(CLEAN).replace('"52', '"52,'),
    "thousands points": semicolons(CLEAN).replace(";52", ";52."),
    "thousands spaces": semicolons(CLEAN).replace(";52", ";52\u00a0"),
    "trailing separators": "time,f\n" + ROWS.replace("\n", ",,\n"),
    "other order": re.sub(r"(.*),(.*)", r"\2,x,\1", CLEAN),
    "date column": "Date,Time,f\n" + ROWS.replace("2023-05-14T", "14.05.2023,"),
    "month first": CLEAN.replace("2023-05-14T", "5/14/2023 ").replace("Z", " AM"),
    "header again": CLEAN[: CLEAN.index("2023", 999)]
    + "time,f\n"
    + CLEAN[CLEAN.index("2023", 999) :],
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_table_as_people_save_it_reads_like_the_clean_one(name):
    parser = DelimitedParser()
    samples = parse(parser, SAVED_AS[name])
    assert (samples.rejected, parser.problem, set(samples.columns)) == ({}, None, {"time", "f"})
    assert samples.columns["time"].tolist() == [START_S + row for row in range(80)]
    assert samples.columns["f"].tolist() == [52000.125 + row for row in range(80)]


@pytest.mark.parametrize(
    ("header", "column", "value"),
    [
        ("Bx [µT]", "bx", 2000),
        ("BX (ΜT)", "bx", 2000),
        ("mag_y_uT", "by", 2000),
        ("B2z/gauss", "bz2", 200_000),
        ("Mag1 in pT", "f1", 0.002),
        ("B_t", None, None),
        ("f_min", None, None),
        ("Gxy (pT/m)", "gxy", 0.002),
        ("REF_F", "ref_f", 2),
        ("Speed (km/h)", "speed", 2 / 3.6),
        ("sog_knots", "speed", 2 * 1852 / 3600),
        ("Altitude [ft]", "alt", 0.6096),
        ("roll (rad)", "roll", np.degrees(2)),
    ],
)
def test_a_heading_gives_its_column_and_unit(header, column, value):
    columns = parse(DelimitedParser(), f"time_ms,f,{header}\n1500,1,2\n").columns
    expected = {"time": 1.5, "f": 1} | ({column: value} if column else {})
    assert {name: cells[0] for name, cells in columns.items()} == pytest.approx(expected)


def test_a_temperature_is_not_taken_for_the_time():
    assert set(parse(DelimitedParser(), "T (°C),f\n21,2\n").columns) == {"f"}


def test_a_unit_in_the_settings_replaces_the_headers():
    assert parse(DelimitedParser(unit="pT"), "f (uT)\n2\n").columns["f"] == [2]


def test_a_fill_value_is_not_scaled_out_of_recognition():
    assert parse(DelimitedParser(), "f\nuT\n99999\n50\n").columns["f"].tolist() == [99999, 50000]


def test_x_y_and_z_are_a_field_only_where_there_is_no_other():
    assert set(parse(DelimitedParser(), "x,y,z\n1,2,3\n").columns) == {"bx", "by", "bz"}
    assert set(parse(DelimitedParser(), "x,y,z,tmi\n1,2,3,4\n").columns) == {"f"}


def test_columns_are_found_by_heading_or_by_position():
    named = parse(DelimitedParser({"f": "cs 1", "time": "when"}), "f,Cs 1,When\n1,2,3\n")
    placed = parse(DelimitedParser({"f": 2, "time": 3}), "1;2;3\n")
    assert_same(named, placed)
    assert (named.columns["f"], named.columns["time"]) == ([2], [3])


@pytest.mark.parametrize(
    ("text", "cause", "setting"),
    [
        ("time,f\n\n01/02/2024 10:00:00,5\n", "line 3: .*01/02/2024", {"date_order": "dmy"}),
        ("time\tf\r\n1\t52,267\r\n", "line 2: .*52,267.*decimal", {"decimal": "."}),
        ("time,f,F\n1,2,3\n", "line 1: cells 2 and 3", {"columns": {"f": 3}}),
    ],
)
def test_an_ambiguous_table_is_refused_until_a_setting_decides(text, cause, setting):
    parser = DelimitedParser()
    assert len(parse(parser, text)) == 0
    assert parser.ambiguous
    assert re.match(cause, parser.problem)
    assert len(parse(DelimitedParser(**setting), text)) == 1


def test_the_date_order_once_proved_settles_later_dates():
    time = parse(DelimitedParser(), "time,f\n31/01/2024 23:59,1\n01/02/2024 00:00,1\n").columns[
        "time"
    ]
    assert np.diff(time) == [60]


@pytest.mark.parametrize("line", ["10,52000,125,7", "10,520", "10,5x,1", "field lost", "10,5_0,1"])
def test_a_bad_line_among_many_is_counted_and_placed(line):
    lines = ["time,f,note", *(f"{row},52000.5,ok" for row in range(200))]
    lines.insert(150, line)
    parser = DelimitedParser()
    samples = parse(parser, "\r\n".join(lines), cuts=[500, 1000])
    assert samples.columns["f"].tolist() == [52000.5] * 200
    assert samples.rejected == {"malformed": 1}
    assert parser.problem.startswith("line 151: ")


def test_an_unreadable_position_costs_only_itself():
    parser = DelimitedParser()
    samples = parse(parser, "f,lat,lon\n5,43d N,2\n")
    assert samples.columns["f"] == [5]
    assert np.isnan(samples.columns["lat"])
    assert "has no lat" in parser.problem


def test_a_time_without_a_date_is_a_time_of_day():
    assert parse(DelimitedParser(), "time,f\n00:01:02.5,1\n").columns["time_of_day"] == [62.5]


def test_floats_survive_a_round_trip():
    values = np.random.default_rng(0).normal(5e4, 1e3, 500).tolist()
    text = "f,ref_f\n" + "".join(f"{value!r},\n" for value in values)
    samples = parse(DelimitedParser(), text)
    assert samples.columns["f"].tolist() == values
    assert np.isnan(samples.columns["ref_f"]).all()


@pytest.mark.parametrize("dialect", [str, semicolons, quoted])
def test_a_long_regular_table_is_not_read_line_by_line(dialect, monkeypatch):
    singly = []
    read_one = RowReader.read_one
    monkeypatch.setattr(RowReader, "read_one", lambda *args: singly.append(1) or read_one(*args))
    assert len(parse(DelimitedParser(), dialect(csv_text(5000)))) == 5000
    assert len(singly) < 50


ODD_CELLS = [
    "",
    " ",
    "nan",
    "inf",
    "*",
    "1,5",
    "1,500",
    '"7"',
    '"',
    "1e3",
    "#",
    "é",
    "10:00:00",
    "x y",
]


@settings(max_examples=150)
@given(
    delimiter=st.sampled_from(",;\t "),
    mark=st.sampled_from(".,"),
    stamp=st.sampled_from(["2023-05-14T{}Z", "14/05/2023_{}", "{}", "1684059915"]),
    names=st.permutations(["time", "f", "lat", "note"]),
    faults=st.lists(st.tuples(st.integers(0, 119), st.integers(0, 4), st.sampled_from(ODD_CELLS))),
)
def test_many_lines_at_once_read_exactly_as_one_at_a_time(delimiter, mark, stamp, names, faults):
    cells = {"f": f"52000{mark}125", "lat": "43", "note": "ok"}
    rows = [[cells.get(n) or stamp.format(clock(row)) for n in names] for row in range(120)]
    for row, place, cell in faults:
        rows[row][place : place + 1] = [cell]
    data = "\n".join(delimiter.join(row) for row in [names, *rows]).encode()
    singly = parse(DelimitedParser(), data, [line.end() for line in re.finditer(b"\n", data)])
    assert_same(parse(DelimitedParser(), data), singly)


def test_fixed_point_cells_are_read_to_the_last_bit():
    rng = np.random.default_rng(0)
    cells = [f"{rng.normal() * 10 ** rng.integers(7):.{rng.integers(1, 9)}f}" for _ in range(6000)]
    text = "\n".join(",".join(row) for row in np.reshape(cells, (-1, 3)))
    assert read_fixed_point(text.encode(), ",").ravel().tolist() == list(map(float, cells))


@pytest.mark.parametrize(
    "line",
    [
        "1,2.5",
        "1.5",
        "1.2.3,4",
        "4,1.2.3",
        ".-5,1.0",
        "1.5-2,1.0",
        "1.5 ,2.5",
        "1.5e3,2.5",
        "",
        ".,1.0",
        "1.0,2.0,3.0",
        "900719925474099.3,1.0",
        f"{'9' * 30}.0,1.0",
        f"0.{'0' * 22}1,1.0",
    ],
)
def test_any_other_cell_is_left_to_the_general_reader(line):
    assert read_fixed_point(f"1.5,2.5\n{line}\n3.5,4.5".encode(), ",") is None
