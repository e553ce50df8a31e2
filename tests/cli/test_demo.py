import os
import signal
import socket
import sys
from contextlib import suppress

import pytest

from tests.support.service import Process, wait_for


def assert_nothing_is_left(demo, folder):
    assert not [line for line in demo.log if "Traceback" in line or "broker" in line]
    assert not list(folder.iterdir())
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.process.pid, 0)


def test_demo_prints_received_alarms_and_ctrl_c_leaves_nothing(tmp_path):
    pytest.importorskip("iotcore")
    with socket.socket() as squatter:
        with suppress(OSError):  # Busy either way.
            squatter.bind(("127.0.0.1", 9464))
            squatter.listen()
        with Process("demo", env={"TMPDIR": str(tmp_path)}, cwd=tmp_path) as demo:
            wait_for(lambda: demo.alarms, timeout_s=30)
            assert "Alarm received on magwatch/towfish/alarm:" in demo.out
            assert demo.alarms[0]["sensor_position"]
            assert demo.get("/")[0] == 200
            assert demo.metric("magwatch_broker_connected") == 1
            os.killpg(demo.process.pid, signal.SIGINT)
            assert demo.wait() == 0
    assert_nothing_is_left(demo, tmp_path)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_to_the_whole_group_stops_the_demo_in_order(tmp_path, name):
    pytest.importorskip("iotcore")
    with Process("demo", "--port", 0, env={"TMPDIR": str(tmp_path)}) as demo:
        wait_for(lambda: demo.metric("magwatch_broker_connected"))
        os.killpg(demo.process.pid, signal.Signals[name])
        assert demo.wait() == 0
    assert_nothing_is_left(demo, tmp_path)


@pytest.mark.parametrize("moment", ["numpy", "A simulated boat"])
def test_ctrl_c_while_the_demo_loads_or_starts_prints_no_traceback(tmp_path, moment):
    env = {"TMPDIR": str(tmp_path), "PYTHONPROFILEIMPORTTIME": "1"}
    with Process("demo", "--port", 0, env=env) as demo:
        wait_for(lambda: any(moment in line for line in demo.out + demo.log))
        os.killpg(demo.process.pid, signal.SIGINT)
        assert demo.wait() in (0, -signal.SIGINT)
    demo.log = [line for line in demo.log if not line.startswith("import time:")]
    assert_nothing_is_left(demo, tmp_path)


def test_demo_without_the_broker_extra_says_so_alarms_and_stops_by_itself(tmp_path):
    (tmp_path / "iotcore.py").write_text("raise ImportError")
    options = ("--port", 0, "--speed-up", 100, "--duration", 5)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with Process("demo", *options, env={"PYTHONPATH": path}) as demo:
        assert demo.wait() == 0
    assert demo.alarms
    assert any(line.startswith("Left out: the MQTT broker") for line in demo.out)
    assert any(line.startswith("Metrics: http://127.0.0.1:") for line in demo.out)
