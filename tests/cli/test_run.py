"""``magwatch run`` as a real process, against a real broker."""

import json
import random
import re
import resource
import shutil
import socket
import subprocess
import time
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.config import load_config
from magwatch.detector import Detector
from magwatch.lab.simulation import Scene, Target
from magwatch.runtime.storage.journal import Journal
from tests.support.broker import Broker, needs_mosquitto
from tests.support.certificates import issue_certificates
from tests.support.service import Instrument, ServiceProcess, Subscriber, as_json, wait_for
from tests.support.terminal import Terminal

CPAS_S = (250, 400, 550)
SCENE = Scene(
    duration_s=700, seed=3, targets=[Target(cpa_s=at, range_m=200, peak_nt=2) for at in CPAS_S]
)
SAMPLES = SCENE.samples()
MQTT_SOURCE = '{ type = "mqtt", topic = "mag/tail", format = "json" }'


def sensor(source, name="tail"):
    task = "speed_mps = 90\nrange_m = [120, 360]\npfa = 1e-8"
    return f'[[sensors]]\nid = "{name}"\n{task}\nsource = {source}\n'


def mqtt(broker, more=""):
    return f"[mqtt]\nport = {broker.port}\n{more}\n"


def between(start_s, stop_s):
    return SAMPLES[round(10 * start_s) : round(10 * stop_s)]


def cpa_s(alarm):
    return (datetime.fromisoformat(alarm["cpa_time"]) - SCENE.start).total_seconds()


def first_raised_s(service):
    """The moment in the scene at which the first pass has just been raised, and is still open."""
    raised = Detector(load_config(service.config).sensors[0]).feed(SAMPLES)[0]
    return (raised.raised_time - SCENE.start).total_seconds() + 0.2


def replay(path, service):
    result = CliRunner().invoke(main, ["replay", str(path), "--config", str(service.config)])
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as subscriber:
        yield subscriber


@pytest.fixture
def instrument():
    with Instrument() as instrument:
        yield instrument


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A service that got the scene through the broker at full speed, and one bad message."""
    folder = tmp_path_factory.mktemp("flown")
    with (
        Broker(folder) as broker,
        Subscriber(broker.port) as subscriber,
        ServiceProcess(folder, mqtt(broker) + sensor(MQTT_SOURCE)) as service,
    ):
        # Nothing tells when the service has subscribed, except that it starts to refuse rubbish.
        wait_for(
            lambda: (
                subscriber.publish("mag/tail", "{rubbish")
                and service.metric("magwatch_rejected_total")
            )
        )
        service.unready = service.get("/readyz")
        for start in range(0, len(SAMPLES), 7):
            subscriber.publish("mag/tail", as_json(SAMPLES[start : start + 7]))
        wait_for(lambda: service.metric("magwatch_samples_total") == len(SAMPLES))
        service.probes = service.get("/healthz")[0], service.get("/readyz")[0]
        service.exposition = service.get("/metrics")[1]
        service.exit_status = service.stop()
        wait_for(lambda: subscriber.online == "offline")
        with Subscriber(broker.port) as service.latecomer:
            wait_for(lambda: len(service.latecomer.messages) >= 2)
    return service, subscriber


def test_recording_through_the_broker_gives_the_alarms_of_its_replay(flown, tmp_path):
    service, subscriber = flown
    rows = zip(*(column.tolist() for column in SAMPLES.columns.values()), strict=True)
    lines = [",".join(SAMPLES.columns), *(",".join(map(repr, row)) for row in rows)]
    (tmp_path / "flight.csv").write_text("\n".join(lines))
    assert subscriber.finals == replay(tmp_path / "flight.csv", service)
    assert [cpa_s(alarm) for alarm in subscriber.finals] == pytest.approx(CPAS_S, abs=1)
    assert [alarm["state"] for alarm in subscriber.alarms] == ["raised", "final"] * 3


def test_rolling_recording_replays_to_the_same_alarms(flown):
    service, subscriber = flown
    assert replay(service.storage / "recordings" / "tail", service) == subscriber.finals


def test_clip_replays_to_its_alarm(flown):
    service, subscriber = flown
    clips = [service.storage / "clips" / f"{alarm['id']}.csv.gz" for alarm in subscriber.finals]
    assert sorted(clips) == sorted((service.storage / "clips").iterdir())
    live, again = subscriber.finals[-1], replay(clips[-1], service)[-1]
    assert cpa_s(again) == pytest.approx(cpa_s(live), abs=0.2)
    assert again["range_m"] == pytest.approx(live["range_m"], rel=0.05)


def test_probes_follow_the_sensor(flown):
    service, _ = flown
    assert service.unready[0] == 503
    assert json.loads(service.unready[1])["problems"][0].startswith("tail is ")
    assert service.probes == (200, 200)


def test_metrics_count_what_happened(flown):
    lines = flown[0].exposition.splitlines()
    assert 'magwatch_alarms_total{sensor="tail"} 3.0' in lines
    assert 'magwatch_shed_samples_total{sensor="tail"} 0.0' in lines
    assert 'magwatch_sensor_state{sensor="tail",state="stale"} 0.0' in lines
    assert "magwatch_broker_connected 1.0" in lines
    assert not [line for line in lines if line.endswith("NaN")]


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_metrics_pass_promtool(flown):
    command = ["promtool", "check", "metrics"]
    checked = subprocess.run(command, input=flown[0].exposition, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")


def test_every_metric_is_documented(flown):
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text("utf-8")
    names = re.findall(r"^# TYPE magwatch_(\w+)", flown[0].exposition, re.MULTILINE)
    assert len(names) > 20
    assert [name for name in names if not re.search(f"`{name}[`{{]", page)] == []


def test_stopped_service_leaves_offline_and_stale_retained(flown):
    service, _ = flown
    assert service.exit_status == 0
    assert service.latecomer.online == "offline"
    assert service.latecomer.status()["state"] == "stale"


def test_logs_are_json_lines(flown):
    lines = [json.loads(line) for line in flown[0].log]
    assert all(line.keys() >= {"time", "level", "message"} for line in lines)
    assert sum(line.get("sensor") == "tail" and "alarm" in line["message"] for line in lines) == 6


def test_sigterm_closes_the_open_pass_and_a_restart_shortens_the_warm_up(tmp_path, instrument):
    with ServiceProcess(tmp_path, sensor(instrument.source)) as service:
        instrument.send(between(0, first_raised_s(service)))
        wait_for(lambda: service.alarms)
        assert service.stop() == 0
        assert [alarm["state"] for alarm in service.alarms] == ["raised", "final"]
        service.start()
        instrument.accept()
        instrument.send(between(320, 420))
        wait_for(lambda: len(service.alarms) == 2)
        assert cpa_s(service.alarms[1]) == pytest.approx(400, abs=1)


def test_alarms_of_a_broker_outage_survive_kill_9(tmp_path, broker, instrument):
    broker.kill()
    with ServiceProcess(tmp_path, mqtt(broker) + sensor(instrument.source)) as service:
        instrument.send(SAMPLES)
        journal = Journal.in_folder(service.storage)
        wait_for(lambda: len(list(journal.read())) == 6)
        assert service.metric("magwatch_alarm_backlog") == 6
        assert service.get("/readyz")[0] == 503
        service.kill()
        broker.start()
        with Subscriber(broker.port) as subscriber:
            service.start()
            wait_for(lambda: len(subscriber.alarms) == 6)
        assert subscriber.alarms == [json.loads(entry.message) for entry in journal.read()]


def test_kill_9_in_a_pass_sends_the_will_then_one_final(tmp_path, broker, subscriber, instrument):
    with ServiceProcess(tmp_path, mqtt(broker) + sensor(instrument.source)) as service:
        instrument.send(between(0, first_raised_s(service)))
        wait_for(lambda: subscriber.alarms)
        service.kill()
        wait_for(lambda: subscriber.online == "offline")
        service.start()
        wait_for(lambda: subscriber.finals)
        assert "stopped during this pass" in subscriber.finals[0]["caution"]
        instrument.accept()
        instrument.send(between(33.3, 700))
        wait_for(lambda: cpa_s(subscriber.finals[-1]) > 500)
        assert subscriber.online == "online"
    assert len({alarm["id"] for alarm in subscriber.alarms}) == len(subscriber.finals) == 3


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_damaged_journal_then_no_room_on_disk_stop_no_alarm(
    tmp_path, broker, subscriber, instrument
):
    service = ServiceProcess(tmp_path, mqtt(broker) + sensor(instrument.source))
    journal = Journal.in_folder(service.storage)
    (service.storage / "noise").mkdir(parents=True)
    (service.storage / "noise" / "tail.state").write_bytes(b"scribble")
    journal.path.write_bytes(b"scribble" * 1000)
    with service:
        instrument.send(between(0, 330))
        wait_for(lambda: len(list(journal.read())) == 2 if subscriber.finals else None)
        wait_for(lambda: "journal was damaged" in subscriber.status()["reason"])
        assert journal.path.with_stem("journal.damaged-1").read_bytes() == b"scribble" * 1000

        unlimited = resource.RLIM_INFINITY
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, unlimited))
        instrument.send(between(330, 700))
        wait_for(lambda: len(subscriber.finals) == 3)
        wait_for(lambda: "not journalled" in subscriber.status()["reason"])
        wait_for(lambda: "not recorded" in subscriber.status()["reason"])
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_for(lambda: len(list(journal.read())) == 6)


def g882_line(field_nt):
    return f"${field_nt:10.3f},0900\r\n".encode()


def test_g882_bursts_in_real_time_give_one_timely_alarm_and_silence_is_stale(
    tmp_path, broker, subscriber
):
    """A fast, close pass, so that the warm-up lasts seconds. A second port never appears."""
    rate_hz, pass_s = 50, 9.0
    scene = Scene(
        duration_s=11,
        seed=5,
        sensor={"rate_hz": rate_hz},
        targets=[Target(cpa_s=pass_s, range_m=15, peak_nt=3)],
    )
    config = mqtt(broker) + "".join(
        f'[[sensors]]\nid = "{name}"\nrate_hz = {rate_hz}\nspeed_mps = 90\nrange_m = [10, 20]\n'
        f'pfa = 1e-9\nsource = {{ type = "serial", port = "{tmp_path / name}", format = "g882" }}\n'
        for name in ("tail", "absent")
    )
    with Terminal(tmp_path / "tail") as terminal, ServiceProcess(tmp_path, config) as service:
        wait_for(lambda: terminal.write(b"noise\r\n") and service.metric("magwatch_rejected_total"))
        lines, rng = [g882_line(f) for f in scene.samples().column("f")], random.Random(1)
        start, sent = time.time(), 0
        while sent < len(lines):
            burst = lines[sent : sent + rng.randint(1, 15)]
            sent += len(burst)
            time.sleep(max(0, start + (sent - 1) / rate_hz - time.time()))
            terminal.write(b"".join(burst))
        wait_for(lambda: subscriber.finals)
        wait_for(lambda: subscriber.status()["state"] == "stale")
        assert time.time() - start < scene.duration_s + 10
        assert subscriber.status()["reason"].startswith("samples have stopped")
        assert str(tmp_path / "absent") in subscriber.status("absent")["reason"]
        assert service.get("/healthz")[0] == 200
    (final,) = subscriber.finals
    cpa = datetime.fromisoformat(final["cpa_time"]).timestamp()
    assert cpa == pytest.approx(start + pass_s, abs=0.25)


def retries(service):
    lines = (json.loads(line)["message"] for line in list(service.log))
    return [message for message in lines if "trying again in" in message]


@needs_mosquitto
def test_wrong_password_is_explained_retried_and_never_logged(tmp_path, instrument):
    command = ["mosquitto_passwd", "-b", "-c", tmp_path / "users", "pilot", "right-secret"]
    subprocess.run(command, check=True)
    (tmp_path / "password").write_text("wrong-secret\n")
    with Broker(tmp_path, f"allow_anonymous false\npassword_file {tmp_path}/users") as broker:
        login = 'username = "pilot"\npassword_file = "password"'
        with ServiceProcess(tmp_path, mqtt(broker, login) + sensor(instrument.source)) as service:
            wait_for(lambda: len(retries(service)) >= 3)
            assert "password" in retries(service)[0]
            assert "password" in service.get("/readyz")[1]
            delays_s = [float(message.split()[-2]) for message in retries(service)]
            assert all(b >= a for a, b in pairwise(delays_s))
            assert delays_s[2] > delays_s[0]
            (tmp_path / "password").write_text("right-secret\n")
            wait_for(lambda: service.metric("magwatch_broker_connected"))
    assert "-secret" not in "".join(service.log)


@needs_mosquitto
def test_untrusted_certificate_is_explained_and_a_trusted_one_accepted(tmp_path, instrument):
    ours, theirs = issue_certificates(tmp_path / "ours"), issue_certificates(tmp_path / "theirs")
    tls = f"cafile {ours}/ca.crt\ncertfile {ours}/server.crt\nkeyfile {ours}/server.key"
    keys = 'ca_file = "ca.crt"\ncert_file = "ours/client.crt"\nkey_file = "ours/client.key"'
    shutil.copy(theirs / "ca.crt", tmp_path)
    with (
        Broker(tmp_path, f"{tls}\nrequire_certificate true") as broker,
        ServiceProcess(tmp_path, mqtt(broker, keys) + sensor(instrument.source)) as service,
    ):
        wait_for(lambda: len(retries(service)) >= 2)
        assert "certificate" in retries(service)[0]
        shutil.copy(ours / "ca.crt", tmp_path)
        wait_for(lambda: service.metric("magwatch_broker_connected"))


def test_systemd_hears_ready_watchdog_and_stopping(tmp_path, instrument):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(60)
        env = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "300000"}
        with ServiceProcess(tmp_path, sensor(instrument.source), env=env) as service:
            assert [manager.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            service.stop()
        assert b"STOPPING=1" in iter(lambda: manager.recv(99), None)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (sensor("{ type = 'tcp' }"), "sensors[0].source."),
        (
            "[mqtt]\nusername = 'u'\npassword_env = 'UNSET_HERE'\n" + sensor(MQTT_SOURCE),
            "mqtt.pass",
        ),
    ],
    ids=["on loading", "on starting"],
)
def test_bad_config_exits_2_with_one_message(tmp_path, config, message):
    path = tmp_path / "site.toml"
    path.write_text(config)
    result = CliRunner().invoke(main, ["run", str(path)])
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 2
    assert f"{path}: {message}" in line
