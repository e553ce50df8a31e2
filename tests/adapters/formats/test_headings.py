"""Headings as software writes them, and positions as people do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch_adapters.formats.delimited import DelimitedParser
from tests.support.tables import assert_same, parse


def chosen(header):
    parser = DelimitedParser()
    parse(parser, header + "\n")
    return {name: parser.layout.heading(name).text for name in parser.layout.places}


@pytest.mark.parametrize(
    ("header", "name", "heading"),
    [
        ("total_field_anomaly_nt,height_m", "f", "total_field_anomaly_nt"),
        ("Field_Mag1,Signal_Mag1", "f", "Field_Mag1"),
        ("RAWMAG,IGRFMAG,FINALMAG,DIURNAL", "f", "FINALMAG"),
        ("Base (nT),IGRF (nT),Cs1 (nT),Grad (nT/m)", "f", "Cs1 (nT)"),
        ("RMI,TMI_1VD,TMI", "f", "TMI"),
        ("mag_1_uc,mag_1_c,mag_2_uc", "f1", "mag_1_c"),
        ("X Y TOP_RDG BOTTOM_RDG VRT_GRAD", "f", "BOTTOM_RDG"),
        ("X (nT),Y (nT),Z (nT),Norm (nT)", "bx", "X (nT)"),
        ("Time_Local,Time_UTC,GPS_Time,f", "time", "Time_UTC"),
        ("Timestamp (s) UTC+0,Time since startup (s),f", "time", "Timestamp (s) UTC+0"),
        ("% hhmmss.s nT L H lat lon laser", "time", "hhmmss.s"),
        ("Target Lat,Lat Error,INS Latitude (Â°),f", "lat", "INS Latitude (Â°)"),
        ("GPS_LAT,SHIFT_LAT,MAG1", "lat", "SHIFT_LAT"),
        ("Height above ground (m),Ground height,f", "agl", "Height above ground (m)"),
        ("Altitude,Altitude (m AGL),f", "agl", "Altitude (m AGL)"),
        ("Depth (m),Altitude (m),f", "agl", "Altitude (m)"),
        ("Depth (m),GPS Altitude (m),f", "alt", "GPS Altitude (m)"),
        ("Depth,Altitude (m MSL),f", "alt", "Altitude (m MSL)"),
        ("speed_ms,f", "speed", "speed_ms"),
        ("Heading (T),f", "yaw", "Heading (T)"),
        ("Time (raw),Btotal (uT)", "time", "Time (raw)"),
        ("Time (raw),Btotal (uT)", "f", "Btotal (uT)"),
        ("X_Powerline,FLTLINE,f", "line", "FLTLINE"),
        ("Fish Depth\tSpeed Command\tTotal Field", "f", "Total Field"),
    ],
)
def test_a_column_is_chosen_as_a_surveyor_would(header, name, heading):
    assert chosen(header)[name] == heading


@pytest.mark.parametrize(
    ("header", "cell", "name", "value"),
    [
        ("Speed__km_h_", "36", "speed", 10),
        ("Speed..m.s.", "36", "speed", 36),
        ("Bx (ÂµT)", "2", "bx", 2000),
        ("Bx (n T)", "2", "bx", 2),
        ("AGL", "10 ft", "agl", 3.048),
        ("AGL (ft)", "12.5m", "agl", 12.5),
        ("f2", "48.5uT", "f2", 48500),
    ],
)
def test_a_unit_is_found_though_mangled_or_in_the_cell(header, cell, name, value):
    columns = parse(DelimitedParser(), f"f,{header}\n" + f"1,{cell}\n" * 100).columns
    assert columns[name] == pytest.approx([value] * 100)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat,lon", "50.51N,0.2W"),
        ("lat,lon", "50.51,0.2-"),
        ("lat,lon", "N 50.51°,W 0.2°"),
        ("lat,lon", "50°30.6'N,000°12.0'W"),
        ("lat,lon", "50°30'36\"N,0°12'00\"W"),
        ("lat,lon", "50º 30′ 36″ North,0º 12′ 0″ West"),
        ("lat,lon", "50 30 36.0,-0 12 00.0"),
        ("lat,lon", "50:30:36,-0:12:00"),
        ("lat,lon", "50d30m36s,0d12m00sW"),
        ("lat,lon", "50-30.600N,000-12.000W"),
        ("lat,lon", "5030.6000,-00012.0000"),
        ("lat,lon", "5030.6000N,00012.0000W"),
        ("lat,lon", "503036.0N,0001200.0W"),
        ("lat,lon", "505100000,-2000000"),
        ("lat,N/S,lon,E/W", "5030.6,N,00012.0,W"),
        ("lat,,lon,,note", "50.51,N,0.2,W,ok"),
        ("lat,lon,lat_dir,lon_dir", "50.51,0.2,N,W"),
        ("Latitude (°N),Longitude (°W)", "50.51,0.2"),
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec", "50,30,36,-0,12,0"),
        ("Lat,Min,Hem,Lon,Min,Hem", "50,30.6,N,0,12,W"),
        ("lat lon", "5030.6 N 00012.0 W"),
    ],
)
def test_each_spelling_gives_the_same_place(header, cells):
    between = "," if "," in header else " "
    text = f"f{between}{header}\n" + f"1{between}{cells}\n" * 60
    samples = parse(DelimitedParser(), text)
    assert samples.columns.keys() == {"f", "lat", "lon"}
    assert samples.columns["lat"] == pytest.approx([50.51] * 60)
    assert samples.columns["lon"] == pytest.approx([-0.2] * 60)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Lat (DDMMSS),Lon (DDMMSS)", "50 30 36,4 12 0"),
        ("Lat (d m s),Lon (+E -W)", "50 30 36,4.2"),
        ("Lat (N or S),Lon (west negative)", "50.51,4.2"),
        ("Lat_dd,Lat_ddm,Lon_dd,Lon_ddm", "50.51,5030.6,4.2,412.0"),
        ("Lat,Lon,Direction", "50.51,4.2,W"),
    ],
)
def test_a_remark_or_a_neighbour_does_not_move_a_place(header, cells):
    columns = parse(DelimitedParser(), f"f,{header}\n1,{cells}\n").columns
    assert (columns["lat"][0], columns["lon"][0]) == pytest.approx((50.51, 4.2))


def test_one_wild_number_does_not_change_the_notation():
    lat = parse(DelimitedParser(), "f,lat,lon\n1,0,0\n1,50.1,4\n1,5006,412\n").columns["lat"]
    assert lat.tolist() == [0, 50.1, 5006]


def test_a_grid_under_the_headings_of_degrees_is_named_and_not_converted():
    parser = DelimitedParser()
    assert parse(parser, "f,lat,lon\n1,5574591,704162\n").columns["lat"] == [5574591]
    assert "--crs" in next(iter(parser.notes))


def test_a_heading_can_state_the_order_of_its_dates():
    time = parse(DelimitedParser(), "mm/dd/yyyy;time;nT\n01/02/1970;00:00:01;5\n").columns["time"]
    assert time == [86401]


def test_a_wordy_title_does_not_outrank_the_header():
    text = "Total field, latitude, longitude\ntime,f\n1,2\n"
    assert parse(DelimitedParser(), text).columns.keys() == {"time", "f"}


@pytest.mark.parametrize(
    ("labels", "starts"),
    [("A,A,B,B,A,A", [2, 4]), ("7,,,8,*,8", [3]), (",,5,5,5,5", [2]), ("1,2,3,4,5,6", [])],
)
def test_a_line_starts_where_its_label_changes_unless_it_counts_rows(labels, starts):
    text = "f,line\n" + "".join(f"1,{label}\n" for label in labels.split(","))
    line = parse(DelimitedParser(), text).columns["line"]
    assert (np.flatnonzero(np.diff(line)) + 1).tolist() == starts


CELLS = ["", "*", "5", "5006.5", "4W", "50 30", "12m", "3 ft", "S", "29U", "L 1", "1,5", "1_0", "?"]


@settings(max_examples=40)
@given(
    delimiter=st.sampled_from(",;"),
    usual=st.lists(st.sampled_from(CELLS), min_size=5, max_size=5),
    odd=st.lists(st.tuples(st.integers(0, 79), st.integers(0, 4), st.sampled_from(CELLS))),
)
def test_many_rows_of_such_cells_read_as_one_at_a_time(delimiter, usual, odd):
    rows = [[*usual, "7"] for _ in range(80)]
    for row, place, cell in odd:
        rows[row][place] = cell
    lines = [
        delimiter.join(row) + "\n" for row in [["lat", "ns", "lon", "agl", "line", "f"], *rows]
    ]
    text = "".join(lines)
    singly = parse(DelimitedParser(), text, np.cumsum([len(line) for line in lines]))
    assert_same(parse(DelimitedParser(), text), singly)
