"""The guards on writes. Every request goes to the test's own server on loopback."""

import socket
from contextlib import asynccontextmanager

import pytest
from aiohttp.test_utils import TestClient

from magwatch import InputError
from magwatch.runtime.console.access import Access, read_token
from tests.support.browser import serve
from tests.support.displays import PaperDesk, make_contact

TOKEN = "open sesame"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def page_at(host, scheme="http"):
    return {"Host": host, "Origin": f"{scheme}://{host}"}


LOCAL = page_at("127.0.0.1:9464")


@asynccontextmanager
async def console_with(access):
    desk = PaperDesk(make_contact())
    async with TestClient(serve(desk.open(access=access))) as client:
        yield client, desk


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        (Access(), LOCAL, 204),
        (Access(), page_at("localhost:9464"), 204),
        (Access("::1"), page_at("[::1]:9464"), 204),
        (Access(), {"Host": "127.0.0.1:9464"}, 403),
        (Access(), LOCAL | {"Origin": "null"}, 403),
        (Access(), LOCAL | {"Origin": "http://127.0.0.1:3000"}, 403),
        (Access(), LOCAL | {"Origin": "http://other.example"}, 403),
        (Access(), page_at("rebound.example:9464"), 403),
        (Access(), page_at("localhost.example:9464"), 403),
        (Access(), page_at("[broken"), 403),
        (Access(), LOCAL | {"X-Forwarded-For": "192.0.2.7"}, 403),
        (Access(names=["boat.example"]), page_at("boat.example"), 403),
        (Access("0.0.0.0"), LOCAL, 403),
        (Access("0.0.0.0"), page_at("192.0.2.1:9464") | BEARER, 403),
        (Access(token=TOKEN), LOCAL, 401),
        (Access("0.0.0.0", token=TOKEN), LOCAL | {"Authorization": "Bearer sésame"}, 401),
        (Access("0.0.0.0", token=TOKEN), page_at("192.0.2.1:9464") | BEARER, 204),
        (Access("0.0.0.0", token=TOKEN), page_at(socket.gethostname()) | BEARER, 204),
        (Access("0.0.0.0", token=TOKEN), page_at("rebound.example") | BEARER, 403),
        (Access("0.0.0.0", token=TOKEN), LOCAL | BEARER | {"Origin": "http://a.example"}, 403),
        (
            Access(names=["Boat.example"], token=TOKEN),
            page_at("boat.example", "https") | BEARER,
            204,
        ),
    ],
)
async def test_who_may_write(access, headers, status):
    writes = {"acknowledge": {"alarms": ["a"]}, "annotate": {"contact": "contact-1", "note": "n"}}
    async with console_with(access) as (client, desk):
        for action, body in writes.items():
            response = await client.post(f"/console/{action}", json=body, headers=headers)
            assert response.status == status
        updates = await client.get("/console/updates", headers=headers, raise_for_status=True)
        assert TOKEN not in await updates.text()
    written = desk.acknowledged, desk.known["contact-1"].note
    assert written == ((["a"], "n") if status == 204 else ([], None))


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"json": {"contact": "contact-1", "note": "n" * 2001}}, 400, "2000 characters"),
        ({"json": {"contact": "contact-1", "note": "n" * 100_000}}, 413, "size"),
        ({"json": {"contact": "contact-1", "label": 7}}, 400, "label"),
        ({"json": {"contact": "contact-1", "note": "\ud800"}}, 400, "JSON"),
        ({"json": ["contact-1"]}, 400, "object"),
        ({"data": '{"contact": "contact-1", "note": "n"}'}, 415, "application/json"),
    ],
)
async def test_a_bad_write_is_refused_with_its_cause(body, status, cause):
    async with console_with(Access()) as (client, desk):
        response = await client.post("/console/annotate", headers=LOCAL, **body)
        assert response.status == status
        assert cause in await response.text()
    assert desk.known["contact-1"].revision == 1


def test_the_token_comes_from_a_variable_or_a_file_and_is_never_empty(tmp_path, monkeypatch):
    monkeypatch.setenv("BOAT_TOKEN", TOKEN)
    (file := tmp_path / "token").write_text(f"{TOKEN}\n")
    assert [read_token("BOAT_TOKEN", None), read_token(None, file)] == [TOKEN, TOKEN]

    monkeypatch.delenv("BOAT_TOKEN")
    file.write_text("\n")
    with pytest.raises(InputError, match="token_env: the variable BOAT_TOKEN is not set"):
        read_token("BOAT_TOKEN", None)
    with pytest.raises(InputError, match=r"token_file: .* must hold one line"):
        read_token(None, file)
    with pytest.raises(InputError, match="No such file"):
        read_token(None, tmp_path / "missing")
