import asyncio
import json
import socket
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from magwatch.messages import Position, Sensitivity
from magwatch.runtime.console import Console, history, server, trail
from magwatch.runtime.console.history import MAX_ALARMS
from magwatch.runtime.console.trail import MAX_FIXES
from tests.support.displays import make_alarm, make_contact, make_status, make_trace, make_tracks

LABELS = {"tail": "Tail boom"} | {f"wing{number}": "Wing" for number in range(3)}


@pytest.fixture
def console():
    return Console(LABELS)


@pytest.fixture
async def client(console):
    async def shrink_send_buffer(request, _response):
        # Or the kernel would take a whole answer off the service's hands.
        connection = request.transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32768)

    app = web.Application()
    app.on_response_prepare.append(shrink_send_buffer)
    console.add_routes(app)
    async with TestClient(TestServer(app, host="127.0.0.1")) as client:
        yield client


async def poll(client, last=None):
    """The service's part of an answer, and the first sensor's."""
    known = {"run": last["run"], "after": last["revision"]} if last else {}
    response = await client.get("/console/updates", params=known, raise_for_status=True)
    service, *sensors = map(json.loads, (await response.text()).splitlines())
    assert [sensor["id"] for sensor in sensors] == list(LABELS)
    return service, sensors[0]


def fill(console):
    for sensor_id in LABELS:
        console.show_trace(sensor_id, make_trace(0, 10_000))


async def test_page_is_served_with_a_policy_that_allows_no_other_host(client):
    response = await client.get("/")

    assert response.content_type == "text/html"
    assert "default-src 'self'" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("POST", "/console/updates", 405), ("PUT", "/", 405), ("GET", "/console/server.py", 404)],
)
async def test_anything_but_reading_the_page_is_refused(client, method, path, status):
    assert (await client.request(method, path)).status == status


@pytest.mark.parametrize("after", ["soon", "", "9" * 400])
async def test_malformed_revision_is_refused(client, after):
    service, _ = await poll(client)
    response = await client.get("/console/updates", params={"run": service["run"], "after": after})
    assert response.status == 400


async def test_late_browser_gets_the_past_and_then_only_what_is_new(console, client):
    console.show_trace("tail", make_trace(0, 1000))
    console.show_status(make_status(position=Position(lat=43, lon=5)))
    console.show_alarm(make_alarm(1))

    service, tail = await poll(client)
    assert (tail["label"], tail["fixes"]) == ("Tail boom", [[43, 5]])
    assert len(tail["stretches"][0]["columns"]) == 200

    console.show_alarm(make_alarm(2))
    service, tail = await poll(client, service)
    assert [alarm["id"] for alarm in service["alarms"]] == ["tail-2"]
    assert (tail["stretches"], tail["fixes"], tail["status"]["state"]) == ([], [], "watching")


async def test_revision_from_before_a_restart_gets_everything(console, client):
    console.show_alarm(make_alarm())
    service, _ = await poll(client, {"run": "earlier", "revision": 10_000})
    assert len(service["alarms"]) == 1


async def test_unknown_and_infinite_values_are_sent_as_null(console, client):
    trace = make_trace(0, 10)
    trace.anomaly[:], trace.statistic[:], trace.threshold[:] = float("inf"), float("nan"), 0
    console.show_trace("tail", trace)
    console.show_status(make_status(noise=float("nan")))

    _, tail = await poll(client)

    assert tail["stretches"][0]["columns"][0][2:6] == [None, 0, None, None]
    assert tail["status"]["noise"] is None


async def test_final_alarm_replaces_the_raised_one_and_brings_its_waveform(console, client):
    async def waveform():
        return await (await client.get("/console/waveform", params={"alarm": "tail-0"})).json()

    console.show_alarm(make_alarm(state="raised"))
    before, _ = await poll(client)
    assert await waveform() is None

    console.show_alarm(make_alarm(state="final"))
    console.show_alarm(make_alarm(state="raised"))

    service, _ = await poll(client, before)
    assert [alarm["state"] for alarm in service["alarms"]] == ["final"]
    assert (await waveform())["data"] == [[0.1, None, -0.1]]


async def test_oldest_alarms_and_fixes_make_way(console, client):
    for number in range(MAX_ALARMS + 5):
        console.show_alarm(make_alarm(number))
    for step in range(MAX_FIXES + 5):
        console.show_status(make_status(position=Position(lat=step / 1000, lon=0)))

    service, tail = await poll(client)

    assert (len(service["alarms"]), service["alarms"][0]["id"]) == (MAX_ALARMS, "tail-5")
    assert (len(tail["fixes"]), tail["fixes"][0][0]) == (MAX_FIXES, 0.005)


async def test_track_skips_small_moves_across_the_date_line(console, client):
    weakest = [Sensitivity(range_m=900, peak_nt=0.1, moment_am2=1e5)]
    for lon in (179.9999, -180, -179.99):
        console.show_status(make_status(position=Position(lat=0, lon=lon), weakest=weakest))

    _, tail = await poll(client)

    assert tail["fixes"] == [[0, 179.9999], [0, -179.99]]


async def test_a_contact_is_sent_once_in_its_highest_revision(console, client):
    console.show_contact(make_contact(1))
    console.show_contact(make_contact(2))
    before, _ = await poll(client)

    console.show_contact(make_contact(1, revision=3, label="anchor"))
    console.show_contact(make_contact(1, revision=2))

    service, _ = await poll(client, before)
    assert [contact["number"] for contact in before["contacts"]] == [1, 2]
    assert [(each["number"], each["label"]) for each in service["contacts"]] == [(1, "anchor")]


async def test_oldest_legs_and_contacts_make_way_and_contacts_are_counted(
    console, client, monkeypatch
):
    monkeypatch.setattr(trail, "MAX_LEGS", 50)
    monkeypatch.setattr(history, "MAX_CONTACTS", 3)
    tracks = list(make_tracks(4))
    for number, track in enumerate(tracks):
        console.show_track(track)
        console.show_contact(make_contact(number))

    service, tail = await poll(client)

    assert 40 < len(tail["legs"]) <= 50
    assert tail["legs"][-1][1] == pytest.approx(tracks[-1].lon[-1])
    assert (len(service["contacts"]), service["contacts_dropped"]) == (3, len(tracks) - 3)


async def test_an_acknowledgement_outlasts_the_final_alarm(console, client):
    console.show_alarm(make_alarm(state="raised"))
    console.show_acknowledged(["tail-0", "unknown"])
    console.show_alarm(make_alarm(state="final"))
    assert (await poll(client))[0]["acknowledged"] == ["tail-0"]


async def stall(client):
    """A browser that asks for everything and reads nothing."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    connection.connect((client.host, client.port))
    connection.sendall(b"GET /console/updates HTTP/1.1\r\nHost: console\r\n\r\n")
    connection.setblocking(False)
    assert await asyncio.get_running_loop().sock_recv(connection, 12) == b"HTTP/1.1 200"
    return connection


async def test_stalled_browser_holds_up_no_other(console, client, monkeypatch):
    monkeypatch.setattr(server, "WRITE_TIMEOUT_S", 600)
    fill(console)
    with await stall(client):
        console.show_alarm(make_alarm())
        service, _ = await asyncio.wait_for(poll(client), 30)
    assert len(service["alarms"]) == 1


async def test_browsers_beyond_the_limit_are_refused_until_the_stalled_are_dropped(
    console, client, monkeypatch
):
    monkeypatch.setattr(server, "MAX_REQUESTS", 1)
    monkeypatch.setattr(server, "WRITE_TIMEOUT_S", 2)
    fill(console)
    with await stall(client):
        assert (await client.get("/console/updates")).status == 503
        async with asyncio.timeout(30):
            while (response := await client.get("/console/updates")).status == 503:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        assert (await response.text()).count("\n") == 1 + len(LABELS)


async def test_many_eager_browsers_leave_most_of_the_loop_free(console, client):
    async def fetch_everything():
        await (await client.get("/console/updates", raise_for_status=True)).read()

    fill(console)
    start_s, start_cpu_s = time.monotonic(), time.thread_time()

    await asyncio.gather(*(fetch_everything() for _ in range(12)))

    # The browsers' own reading counts too, since they share this thread.
    assert time.thread_time() - start_cpu_s < 0.6 * (time.monotonic() - start_s)
