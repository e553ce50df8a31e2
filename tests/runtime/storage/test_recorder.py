import asyncio

import numpy as np

from magwatch.runtime.storage import recorder as module
from magwatch.runtime.storage.archive import Archive
from magwatch.runtime.storage.clips import Clip
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.recorder import Recorder
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Samples
from tests.support.alarms import START_S, make_alarm


def with_a_clip_due(folder, is_urgent):
    """A recorder that is closing, and the path of its clip."""
    recorder = Recorder(Archive(folder, 1e6, 1e6), StorageFaults(), is_urgent)
    alarm = make_alarm(100, id="alarm")
    recorder.keep(Clip.around(alarm, DetectorSettings(range_m=(90, 180))))
    recorder.record(alarm.sensor, Samples({"time": START_S + np.arange(900), "f": np.ones(900)}))
    recorder.close()
    return recorder, recorder.archive.clips.folder / "alarm.csv.gz"


async def test_a_clip_waits_while_an_alarm_may_be_near(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_GIVE_WAY_S", 60)
    calm = asyncio.Event()
    recorder, clip = with_a_clip_due(tmp_path, lambda: not calm.is_set())
    writing = asyncio.create_task(recorder.run())
    await asyncio.sleep(0.3)
    assert not clip.exists()
    calm.set()
    await asyncio.wait_for(writing, 10)
    assert clip.exists()


async def test_a_clip_is_cut_under_constant_load_too(tmp_path):
    recorder, clip = with_a_clip_due(tmp_path, lambda: True)
    await asyncio.wait_for(recorder.run(), 10)
    assert clip.exists()
