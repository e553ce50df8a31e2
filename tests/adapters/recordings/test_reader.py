import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.recordings import DamagedArchiveError, Recording, read_recording
from magwatch_adapters.samples import Samples
from tests.support import tables
from tests.support.tables import START_S, assert_same

LOGS = {
    "csv": tables.csv_text(),
    "IAGA-2002": tables.iaga_text(),
    "MagArrow": tables.magarrow_text(),
    "MagDrone": tables.magdrone_text(),
    "LEMI-424": tables.lemi_text(),
    "Geosoft XYZ": tables.geosoft_text(),
    "g882": "$ 49895.131,1249\r\n" * 80,
    "seaspy": "*26.134/10:15:02.5 F:048231.417 S:135 D:+041.2m L0 0500ms Q:99\r\n" * 80,
    "gsm19": "/time nT sq\n" + "115014.0  48484.12 99\r\n" * 80,
    "qtfm1": "!292132371@99\r\n" * 80,
    "rm3100": '{"ts":"03 May 2020 23:56:55","rt":24.6,"x":14.7,"y":-11.2,"z":49.4}\n' * 80,
    "json": '{"time": 1684059915, "f": 52000.5}\n' * 80,
    "nmea": "2014-08-01T00:00:00.183Z $HEHDT,218.53,T*12\n" * 80,
}
OWN = "# magwatch recording 1\ntime,f\n"


@pytest.fixture
def saved(tmp_path):
    def save(data, name="data"):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save


def read(path, settings=None, **options):
    return Samples.concatenate(Recording(path, settings, **options))


def long_table(rows, header="time,f\n"):
    values = np.random.default_rng(0).normal(52000, 1, rows)
    return (header + "".join(f"{row},{f:.3f}\n" for row, f in enumerate(values))).encode()


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_format_is_found_from_the_content(name, encoding, saved):
    recording = Recording(saved(LOGS[name].encode(encoding)))
    assert len(Samples.concatenate(recording)) == 80
    assert recording.format == name


def test_binary_frames_are_found_from_the_content(saved):
    samples = read(saved(bytes.fromhex("0BB8FF1F1A5E0D") * 80), rate_hz=10)
    assert samples.columns["bz"] == pytest.approx([45000] * 80)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_an_archive_of_several_members_reads_like_its_content(compress, saved):
    data = tables.csv_text().encode()
    packed = compress(data[:1000]) + compress(data[1000:])
    progress = []
    assert_same(read(saved(packed), on_progress=progress.append), read(saved(data)))
    assert sum(progress) == len(packed)


def test_a_cut_archive_gives_its_whole_rows_and_then_says_so(saved):
    data = long_table(20_000)
    blocks = []
    with pytest.raises(DamagedArchiveError, match="data: the archive is cut short"):
        blocks.extend(read_recording(saved(gzip.compress(data)[:-5000])))
    samples = Samples.concatenate(blocks)
    assert 18_000 < len(samples) < 20_000
    assert_same(samples, read(saved(data))[: len(samples)])


def test_a_folder_of_segments_is_one_stream_despite_a_power_cut(saved, tmp_path):
    saved(gzip.compress(long_table(5000, OWN))[:-900] + bytes(64), "1.csv.gz")
    saved(b"", "2.csv.gz")
    saved(gzip.compress(b"# magwatch recording 1\ntime,f,ref_f\n9000,1,\n") + bytes(64), "3.csv.gz")
    notes = []
    samples = read(tmp_path, on_note=notes.append)
    assert len(samples) > 4000
    assert samples.columns["time"][-1] == 9000
    assert "ref_f" in samples.columns
    assert any("1.csv.gz: the archive" in note for note in notes)
    assert any("2.csv.gz: no samples: it is empty" in note for note in notes)


def test_corrections_are_not_made_twice_on_the_services_own_recording(saved):
    settings = FormatSettings(format="csv", unit="uT", columns={"f": "cs"}, offset=1)
    assert read(saved("time,cs\n1,50\n"), settings).columns["f"] == [50001]
    assert read(saved(OWN + "1,50001\n"), settings).columns["f"] == [50001]


def test_a_table_is_read_though_the_source_had_another_format(saved):
    settings = FormatSettings(format="g882", columns={"signal": "ch0"}, offset=1)
    assert read(saved("time,f\n1,50000\n"), settings).columns["f"] == [50001]


def test_navigation_between_the_rows_of_a_table_is_kept(saved):
    samples = read(saved("time,f\n1,50000\n$HEHDT,218.53,T*12\n2,50000\n"))
    assert (len(samples), samples.columns["yaw"][1]) == (2, 218.53)


def test_times_of_day_run_on_past_midnight(saved):
    samples = read(saved("time,f\n23:59:59,1\n00:00:01,1\n"), near_s=86400)
    assert samples.columns["time"].tolist() == [172799, 172801]


def test_fill_values_invalid_flags_and_zero_positions_are_taken_out(saved):
    text = "time,f,valid,lat,lon\n1,99999,1,4,5\n2,50000,false,4,5\n3,50000,1,0,0\n"
    samples = read(saved(text))
    assert samples.rejected == {"fill_value": 1, "invalid": 1}
    assert np.isnan(samples.columns["lat"]).tolist() == [True]


@pytest.mark.parametrize(
    ("times", "unit", "step_s"),
    [
        ([115057, 115058, 115059, 115100, 115101], "hhmmss", 1),
        (45060.5 + np.arange(5) / 86400, "excel", 1),
        (12.5 + np.arange(5) / 36000, "h", 0.1),
    ],
)
def test_times_that_are_not_seconds_are_refused_until_their_unit_is_given(
    times, unit, step_s, saved
):
    path = saved("time,f\n" + "".join(f"{time},50000\n" for time in times))
    with pytest.raises(InputError, match="--time-unit"):
        read(path)
    time = read(path, FormatSettings(time_unit=unit)).columns["time"]
    assert np.diff(time) == pytest.approx([step_s] * 4, abs=1e-5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (gzip.compress(b"", mtime=0), "it is empty"),
        (b"\x1f\x8b\x08\x00", "cut short"),
        (b"time,f\n", "no rows under its header"),
        (b"Dear reader\n", "no known format"),
        (b"1,2\n3,4\n", "line 1: no header"),
        (b"time,f\nnoon,5\n", "line 2: 'noon' is not a time"),
        (b"time,f\n1,99999\n", "1 fill_value"),
        (b"time,f\n01/02/2024 10:00,5\n", "--date-order"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"# magwatch recording 2\n", "newer magwatch"),
    ],
)
def test_a_file_without_samples_is_named_with_the_cause(data, cause, saved):
    with pytest.raises(InputError, match=f"survey.dat.*{cause}"):
        read(saved(data, "survey.dat"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read(tmp_path / "absent")


def test_memory_does_not_grow_with_the_file(saved):
    member = gzip.compress(f"{START_S},52000.125,{'x' * 200}\n".encode() * 10_000)

    def peak_bytes(members):
        path = saved(gzip.compress(b"time,f,note\n") + member * members)
        tracemalloc.start()
        try:
            assert sum(map(len, read_recording(path))) == 10_000 * members
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(10) < 1.1 * peak_bytes(2)


@pytest.mark.parametrize(
    ("name", "rows", "rejected", "column", "first"),
    [
        ("captures/magarrow_1000hz.csv", 14, {}, "f", 51383.1835),
        ("captures/magdrone_r3.csv", 41, {}, "bx", 10195.42),
        ("captures/lemi424_1hz.txt", 60, {}, "bz", 41845.187),
        ("captures/iaga2002_BOU20200101vsec.sec", 901, {}, "by", -86.75),
        ("captures/iaga2002_bou20181024_XYZF_vmin.min", 70, {"fill_value": 50}, "bx", 20576.37),
        ("bou20140407vsec.sec.gz", 86400, {}, "f", 52460.14),
        ("llo_10hz_triaxial.csv.gz", 145023, {}, "time", 1578268748.9),
        ("walk_gradiometer.csv", 18265, {}, "f2", 51990.001),
    ],
)
def test_a_real_file_is_read_whole(name, rows, rejected, column, first, recordings):
    samples = read(recordings / name)
    assert (len(samples), samples.rejected, samples.columns[column][0]) == (rows, rejected, first)
    assert (np.diff(samples.columns["time"]) > 0).all()
    assert not (samples.column("lat") == 0).any()


def test_every_real_nmea_log_is_recognised_and_read_without_a_refusal(recordings):
    logs = [Recording(path) for path in (recordings / "captures").glob("nmea_*")]
    assert [(Samples.concatenate(log).rejected, log.format) for log in logs] == [({}, "nmea")] * 5
