import errno
import gzip
import shutil

import numpy as np
import pytest

from magwatch.messages import from_unix
from magwatch.runtime.storage.archive import Archive
from magwatch.runtime.storage.clips import Clip
from magwatch.settings import DetectorSettings
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples
from tests.support.alarms import START_S, make_alarm


def block(start_s, stop_s, **extra):
    time = START_S + np.arange(10 * start_s, 10 * stop_s) / 10
    field = 47_000 + np.random.default_rng(abs(start_s)).normal(size=len(time))
    return Samples(
        {"time": time, "f": field, **{k: np.full(len(time), v) for k, v in extra.items()}}
    )


def read(path):
    return Samples.concatenate(read_recording(path))


def clip_around(cpa_s, **others):
    """For a bank whose longest time scale is 2 s."""
    alarm = make_alarm(cpa_s, id="alarm", range_m=90.0, time_scale_s=1.0, **others)
    return Clip.around(alarm, DetectorSettings(range_m=(90, 180)))


def clip_seconds(archive, cpa_s, **others):
    archive.cut(clip_around(cpa_s, **others))
    return read(archive.clips.folder / "alarm.csv.gz").column("time") - START_S


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path, 1e6, 1e6)


def test_recording_reads_back_bit_for_bit_across_segments_and_new_columns(archive):
    blocks = [block(0, 300), block(300, 400, lat=43.1, ref_f=np.nan), block(400, 410)]
    for samples in blocks:
        archive.append("tail", samples)
    written, found = Samples.concatenate(blocks), read(archive.recordings.folder / "tail")
    assert len(list((archive.recordings.folder / "tail").iterdir())) > 2
    for name in written.columns:
        np.testing.assert_array_equal(found.column(name), written.column(name))


def test_numbers_of_any_size_are_written_exactly(archive):
    values = np.array([5e-324, -1e-7, 0.1 + 0.2, 1e22, -np.inf, np.inf, np.nan, 1.7e308])
    archive.append("tail", Samples({"time": np.arange(8.0), "f": values}))
    (path,) = archive.recordings.folder.glob("tail/*")
    np.testing.assert_array_equal(np.genfromtxt(path, delimiter=",", skip_header=2)[:, 1], values)


def test_open_segment_is_a_whole_versioned_gzip_file(archive):
    archive.append("tail", block(0, 1))
    (path,) = archive.recordings.folder.glob("tail/*")
    assert gzip.decompress(path.read_bytes()).startswith(b"# magwatch recording 1\ntime,f\n")


def test_quota_holds_across_sensors_and_restarts_and_keeps_the_newest(tmp_path):
    for run in range(3):
        archive = Archive(tmp_path, 200_000, 0)
        for start_s in range(2000 * run, 2000 * (run + 1), 100):
            for sensor in ("tail", "wing"):
                archive.append(sensor, block(start_s, start_s + 100))
                assert sum(p.stat().st_size for p in tmp_path.rglob("*.gz")) <= 200_000
    times = read(tmp_path / "recordings" / "tail").column("time") - START_S
    assert times[-1] == pytest.approx(5999.9)
    assert len(times) > 5000
    assert np.diff(times).max() < 0.11


def test_quota_spares_files_that_are_not_recordings(tmp_path):
    note = tmp_path / "recordings" / "tail" / "calibration.csv.gz"
    note.parent.mkdir(parents=True)
    note.write_bytes(bytes(50_000))
    Archive(tmp_path, 20_000, 0).append("tail", block(0, 1000))
    assert note.exists()


def test_clip_has_a_long_lead_in_and_a_short_tail(archive):
    archive.append("tail", block(0, 1000))
    seconds = clip_seconds(archive, cpa_s=700)
    assert 400 <= seconds[0] <= 500
    assert 716 <= seconds[-1] <= 766
    assert np.diff(seconds).max() < 0.11


def test_clip_of_a_pass_in_the_warm_up_runs_until_it_was_raised(archive):
    archive.append("tail", block(0, 300))
    assert 152 <= clip_seconds(archive, cpa_s=10, raised_time=from_unix(START_S + 150))[-1] <= 202


def test_clip_reaches_across_a_restart_that_cut_a_segment_short(tmp_path):
    Archive(tmp_path, 1e8, 1e8).append("tail", block(0, 500))
    (path,) = tmp_path.glob("recordings/tail/*")
    path.write_bytes(path.read_bytes()[:-100])
    archive = Archive(tmp_path, 1e8, 1e8)
    archive.append("tail", block(4000, 4100, lat=43.1))
    seconds = clip_seconds(archive, cpa_s=4050)
    assert np.count_nonzero(seconds < 4050) >= 2000
    assert seconds[seconds < 4000][-1] == pytest.approx(449.9)


@pytest.mark.parametrize("step_s", [-3600, 10**8])
def test_step_of_the_clock_does_not_shorten_the_lead_in(archive, step_s):
    archive.append("tail", Samples.concatenate([block(0, 320), block(step_s, step_s + 100)]))
    archive.cut(clip_around(step_s + 10))
    lines = gzip.decompress((archive.clips.folder / "alarm.csv.gz").read_bytes()).splitlines()
    assert 2000 < len(lines) < 3600
    assert float(lines[-1].split(b",")[0]) >= START_S + step_s + 26


def test_slow_sensor_with_one_row_a_chunk_gets_a_whole_clip(archive):
    for second in range(300):
        archive.append("tail", block(second, second + 1)[:1])
    seconds = clip_seconds(archive, cpa_s=270)
    assert (seconds[0], seconds[-1]) == pytest.approx((70, 286), abs=2)


@pytest.mark.parametrize("cpa_s", [-500, 500])
def test_no_clip_is_kept_of_a_pass_that_was_not_recorded(archive, cpa_s):
    archive.append("tail", block(0, 100))
    archive.cut(clip_around(cpa_s))
    assert not list(archive.clips.folder.glob("*"))


def test_wild_time_stamps_are_recorded_and_do_not_shorten_a_clip(archive):
    samples = block(0, 400)
    samples.columns["time"][[0, 500, 2500, 3000]] = 1e300, np.inf, 0.0, 4e9
    archive.append("tail", samples)
    assert len(clip_seconds(archive, cpa_s=380)) >= 2000


def test_nearly_full_disk_is_left_to_the_journal(archive, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="No space") as raised:
        archive.append("tail", block(0, 1))
    assert raised.value.errno == errno.ENOSPC
