"""Surveyors' exports are read as they are."""

import gzip
import re
import sys
import time
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.positions import to_wgs84
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.recordings import Recording, read_recording
from magwatch_adapters.samples import Samples
from tests.support import exports
from tests.support.exports import AGL, FIELD, LAT, LON, ROWS, TIME, read, table

EXPORTS = {
    "BOB": exports.bob(),
    "SeaLINK": exports.sealink(),
    "csv": exports.drone(),
    "gsm19": exports.gem_dump(),
    "ASEG-GDF2": exports.aseg(),
    "Geometrics STN": exports.stn(),
}
STAMP = "{t:%Y-%m-%dT%H:%M:%S}"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="survey.dat"):
        if text.startswith("COMM"):
            (tmp_path / "survey.dfn").write_bytes(exports.DEFINITION.encode(encoding))
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def assert_survey(samples, *, placed=True):
    assert samples.rejected == {}
    assert samples.columns["time"].tolist() == TIME.tolist()
    assert samples.columns["f"].tolist() == FIELD.tolist()
    if placed:
        assert samples.columns["lat"] == pytest.approx(LAT, abs=1e-6)
        assert samples.columns["lon"] == pytest.approx(LON, abs=1e-6)


def line_starts(samples):
    return (np.flatnonzero(np.diff(samples.columns["line"])) + 1).tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_recognised_and_read_whole(name, encoding, saved):
    recording = Recording(saved(EXPORTS[name], encoding), on_note=lambda note: None)
    samples = Samples.concatenate(recording)
    assert recording.format == name
    assert_survey(samples, placed=name != "Geometrics STN")
    if name != "SeaLINK":
        assert line_starts(samples) == [60]
    if name in ("BOB", "SeaLINK", "ASEG-GDF2"):
        assert samples.columns["agl"] == pytest.approx([AGL] * ROWS, abs=0.01)


@pytest.mark.parametrize("name", ["BOB", "SeaLINK", "csv", "gsm19", "Geometrics STN"])
@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), (";", ","), ("|", ".")])
def test_an_export_saved_with_other_separators_reads_the_same(name, separator, mark, saved):
    text = re.sub("," if "," in EXPORTS[name] else " +", separator, EXPORTS[name])
    samples = read(saved(re.sub(r"(?<=\d)\.(?=\d)", mark, text)))
    assert_survey(samples, placed=name != "Geometrics STN")


def test_what_was_chosen_and_what_was_left_is_said(saved):
    notes = []
    read(saved(exports.bob()), notes)
    said = "\n".join(notes)
    assert "time from Reading_Date, Reading_Time; f from Magnetic_Field" in said
    assert "position from Mag_Latitude, Mag_Longitude" in said
    assert "does not use Depth, System_Time, GPS_Latitude, GPS_Longitude, Mag_Easting" in said


def test_a_towfishs_failed_readings_are_refused(saved):
    text = exports.bob().replace("48600.0,99", "0.000,99", 1).replace("48600.25,99", "17040.7,0", 1)
    assert read(saved(text)).rejected == {"invalid": 2}


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("time,f,Mag_Lat,Mag_Lon,GPS_Lat,GPS_Lon", STAMP + ",{f},*,*,{lat},{lon}"),
        ("time,f,lat,lon,E,N,Zone", STAMP + ",{f},0,0,{x},{y},29U"),
        ("time,TMI_final,TMI_raw,lat,lon", STAMP + ",0,{f},{lat},{lon}"),
        ("Time,GPS time,f,lat,lon", "{row}," + STAMP + ",{f},{lat},{lon}"),
        ("Time,UTC,f,lat,lon", "n/a," + STAMP + ",{f},{lat},{lon}"),
        ("UTC_date,UTC_time,Field,Lat,Lon", "{t:%d-%m-%Y,%H:%M:%S},{f},{lat},{lon}"),
        ("Year,Month,Day,Hour,Min,Seconds,f,lat,lon", "{t:%Y,%m,%d,%H,%M,%S},{f},{lat},{lon}"),
        ("time,f,X,Y", STAMP + ",{f},{lon},{lat}"),
    ],
)
def test_the_rows_settle_which_candidate_is_of_use(header, template, saved):
    assert_survey(read(saved(table(header, template))))


def test_a_table_that_lists_the_newest_row_first_is_read_from_its_end(saved):
    rows = exports.lines("0 {row} {f} {t:%H:%M:%S.00 %m/%d/%y} {line}")
    samples = read(saved("\n".join(["X Y READING TIME DATE LINE", *rows[::-1]])))
    assert_survey(samples, placed=False)


@pytest.mark.parametrize(("date", "order"), [("45398", None), ("240416", "ymd"), ("160424", "dmy")])
def test_a_date_may_be_a_bare_number(date, order, saved):
    path = saved(table("date,time,f", date + ",{s},{f}"))
    assert_survey(read(path, overrides={"date_order": order}), placed=False)


def test_milliseconds_are_told_from_seconds_by_the_track(saved):
    notes = []
    samples = read(saved(table("time,lat,long,mag", "17{row:03}000,{lat},{lon},{f}")), notes)
    assert np.diff(samples.columns["time"]) == pytest.approx([1] * (ROWS - 1))
    assert any("--time-unit" in note for note in notes)


@pytest.mark.parametrize("columns", [{"f": "Cs 1"}, {"f": 4}, {"time": 1, "f": 4}])
def test_naming_some_columns_keeps_the_others(columns, saved):
    text = "A survey of the north field\n" + table("time,lat,lon,Cs 1", STAMP + ",{lat},{lon},{f}")
    assert_survey(read(saved(text), overrides={"columns": columns}))


@pytest.mark.parametrize(
    ("header", "cells", "crs"),
    [
        ("Easting,Northing,UTM Zone", "{x},{y},29 N", None),
        ("UTM_X (m),UTM_Y (m)", "{x},{y}", "EPSG:32629"),
        ("x,y,zone", "{x},{y},30U", "32629"),
        ("utmE,utmN,lat,lon", "{x},{y},1,1", "+proj=utm +zone=29 +datum=WGS84"),
    ],
)
def test_eastings_and_northings_are_placed_by_their_zone_or_crs(header, cells, crs, saved):
    path = saved(table(f"time,f,{header}", f"{STAMP},{{f}},{cells}"))
    assert_survey(read(path, overrides={"crs": crs}))


@pytest.mark.parametrize(
    ("zone", "northing", "lat", "doubtful"),
    [
        ("50S", 6452512, -32.06, False),
        ("50H", 6452512, -32.06, False),
        ("50S", 3900000, 35.24, True),
        ("50", 3900000, 35.24, True),
    ],
)
def test_a_zone_gives_its_hemisphere_or_a_note(zone, northing, lat, doubtful, saved):
    notes = []
    samples = read(saved(f"time,f,easting,northing,zone\n1,5,381277,{northing},{zone}\n"), notes)
    assert samples.columns["lat"] == pytest.approx([lat], abs=0.01)
    assert any("hemisphere" in note for note in notes) == doubtful


def test_a_grid_without_a_name_gives_speed_and_a_note(saved):
    notes = []
    samples = read(saved(table("time,f,East,North", STAMP + ",{f},{x},{y}")), notes)
    assert "lat" not in samples.columns
    assert samples.columns["speed"] == pytest.approx([2.224] * ROWS, abs=0.01)
    assert any("--crs" in note for note in notes)


@pytest.mark.parametrize("place", ["{x:010.2f} {y:010.2f}", "{lon:012.7f} {lat:011.7f}"])
def test_a_gem_dumps_zone_settles_its_x_and_y(place, saved):
    assert_survey(read(saved(exports.gem_dump(place))))


def test_a_gem_dump_without_gps_or_column_names_is_read(saved):
    title = "Gem Systems GSM-19W 3101329 v6.0 24 X 2003\nID 1 file 23c .b   17 IV24\n/UTC+05:30\n"
    base = table(title + "datum  48000.00", "{t:%H%M%S}.0  {f:.2f} 99", zone_h=5.5)
    walk = table(title + "/X Y nT sq time", "0 {row} {f:.2f} 99 {t:%H%M%S}.0", zone_h=5.5)
    for text in (base, walk):
        samples = read(saved(text))
        assert_survey(samples, placed=False)
        assert "lat" not in samples.columns


@pytest.mark.parametrize("between", [" ", "\t", ","])
def test_aseg_values_may_be_parted_and_either_file_named(between, saved):
    path = saved(exports.aseg(between))
    for each in (path, path.with_suffix(".dfn"), path.parent):
        assert_survey(read(each))


def test_an_aseg_null_is_no_value_and_a_cut_record_is_counted(saved):
    text = exports.aseg().replace("48600.00", "-9999.99", 1).replace(" 41.01", "-99.99", 1)
    samples = read(saved(text[:-30]))
    assert np.isnan([samples.columns[name][0] for name in ("f", "agl")]).all()
    assert (len(samples), samples.rejected) == (ROWS - 1, {"malformed": 1})


def test_stn_marks_give_the_speed(saved):
    assert read(saved(exports.stn())).columns["speed"] == pytest.approx([1] * ROWS)


def test_a_workbook_is_one_survey_with_a_line_to_a_sheet(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the survey"])
    for rows in (range(60), range(60, ROWS)):
        sheet = workbook.create_sheet(f"L{rows[0]}")
        sheet.append([None, "Date", "Time", "Total field (nT)", "Latitude", "Longitude"])
        for row in rows:
            when = datetime.fromtimestamp(TIME[row], UTC)
            sheet.append([None, when.date(), when.time(), FIELD[row], LAT[row], LON[row]])
    workbook.create_sheet("Empty")
    workbook.save(tmp_path / "survey.xlsx")
    notes = []
    samples = read(tmp_path / "survey.xlsx", notes)
    assert_survey(samples)
    assert line_starts(samples) == [60]
    assert sum("passed over" in note for note in notes) == 2


def test_a_sheet_too_large_to_hold_is_refused(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = 1
    workbook.save(tmp_path / "vast.xlsx")
    with pytest.raises(InputError, match="30,000,000 cells"):
        read(tmp_path / "vast.xlsx")


@pytest.mark.parametrize(
    ("module", "text"),
    [("pyproj", "time,f,easting,northing,zone\n1,5,4,5,9V\n"), ("python_calamine", "PK\x03\x04")],
)
def test_a_missing_extra_is_named(module, text, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    to_wgs84.cache_clear()
    with pytest.raises(InputError, match=r"magwatch\[survey\]"):
        read(saved(text))


def test_a_format_that_is_asked_for_wins(saved):
    with pytest.raises(InputError, match=r"read as g882 .*it starts '/-----'"):
        read(saved(exports.bob()), overrides={"format": "g882"})
    recording = Recording(saved(exports.sealink()), overrides={"format": "csv"})
    assert (len(Samples.concatenate(recording)), recording.format) == (ROWS, "csv")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Stn,Cs 1\n1,2\n", {}, "found 'Stn,Cs 1'.*--column f=HEADING"),
        ("time,tmi\n1,2\n", {"columns": {"f": "cs"}}, "columns cs .found 'time,tmi'"),
        ("Dear reader\n", {}, "it starts 'Dear reader'; give --format"),
        ("1 2 3\n", {"format": "aseg-gdf2"}, "needs a .dfn"),
    ],
)
def test_a_refusal_shows_what_was_found_and_what_would_settle_it(text, keys, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text), overrides=keys)


def test_an_unknown_crs_is_refused():
    with pytest.raises(ValueError, match="'EPSG:1' is no known map projection"):
        FormatSettings(crs="EPSG:1")


@pytest.mark.parametrize("filler", [b"\0", b"\n", b" ,\r\n", b"0\n"])
def test_an_archive_of_gigabytes_of_nothing_is_refused_at_once(filler, tmp_path):
    member = gzip.compress(filler * (2**22 // len(filler)))
    (tmp_path / "void.gz").write_bytes(gzip.compress(b"time,f\n") + member * 1000)
    started = time.process_time()
    with pytest.raises(InputError, match="limit of 32 MB"):
        read(tmp_path / "void.gz")
    assert time.process_time() - started < 3


def test_memory_does_not_grow_with_a_file_that_is_read_backwards(saved, monkeypatch):
    monkeypatch.setattr("magwatch_adapters.recordings.archives.CHUNK_BYTES", 1 << 12)
    monkeypatch.setattr("magwatch_adapters.recordings.reader.SAMPLE_BYTES", 1 << 12)

    def peak_bytes(copies):
        path = saved(exports.stn() * copies)
        tracemalloc.start()
        try:
            assert sum(map(len, Recording(path, speed_mps=1))) == ROWS * copies
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(40) < 1.2 * peak_bytes(10)


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [
        ("aseg_tempest.dat", 200, {"time": 1574954499.6, "f": 49231.174, "agl": 138.51}),
        ("geometrics_g858.stn", 385, {"time": 1684066839.2, "f2": 52275.507}),
        ("magnimbus.csv", 6, {"lat": 56.86280952, "agl": 1.91}),
    ],
)
def test_a_real_export_is_read_whole(name, rows, first, recordings):
    samples = Samples.concatenate(read_recording(recordings / "captures" / name))
    assert (len(samples), samples.rejected) == (rows, {})
    assert {name: samples.columns[name][0] for name in first} == pytest.approx(first, abs=1e-6)
    assert (np.diff(samples.columns["time"]) > 0).all()
