import os
import signal
import socket
from contextlib import suppress

import pytest

from tests.support.service import Process, wait_for


def test_demo_prints_received_alarms_and_ctrl_c_leaves_nothing(tmp_path):
    pytest.importorskip("iotcore")
    with socket.socket() as squatter:
        with suppress(OSError):  # Busy either way.
            squatter.bind(("127.0.0.1", 9464))
            squatter.listen()
        with Process("demo", env={"TMPDIR": str(tmp_path)}, cwd=tmp_path) as demo:
            wait_for(lambda: {alarm["sensor"] for alarm in demo.alarms} == {"tail", "wing"})
            assert "Alarm received on magwatch/tail/alarm:" in demo.out
            assert demo.alarms[0]["sensor_position"]
            assert demo.get("/")[0] == 200
            assert demo.metric("magwatch_broker_connected") == 1
            os.killpg(demo.process.pid, signal.SIGINT)
            assert demo.wait() == 0
    assert not [line for line in demo.log if "Traceback" in line or "broker" in line]
    assert not list(tmp_path.iterdir())
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.process.pid, 0)


def test_demo_without_the_broker_extra_says_so_alarms_and_stops_by_itself(tmp_path):
    (tmp_path / "iotcore.py").write_text("raise ImportError")
    options = ("--port", 0, "--speed-up", 100, "--duration", 5)
    with Process("demo", *options, env={"PYTHONPATH": str(tmp_path)}) as demo:
        assert demo.wait() == 0
    assert demo.alarms
    assert any(line.startswith("Left out: the MQTT broker") for line in demo.out)
    assert any(line.startswith("Metrics: http://127.0.0.1:") for line in demo.out)
