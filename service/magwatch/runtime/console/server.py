"""The console's routes. Browsers poll; nothing is ever pushed or queued for them."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path

import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from magwatch.messages import Alarm, Status, Trace, Track
from magwatch.runtime.console.access import Access, Terms
from magwatch.runtime.console.desk_routes import Desk, DeskRoutes
from magwatch.runtime.console.history import History
from magwatch.survey.messages import Contact
from magwatch_adapters.errors import InputError

MAX_REQUESTS = 16
WRITE_TIMEOUT_S = 10.0
_LOOP_SHARE = 0.2
_PIECE_BYTES = 65_536
_CONTENT_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


class Console:
    """Shows the sensors in ``labels`` (id to label) to any browser.

    The ``show_*`` methods only remember, and must be called on the event loop of the routes.
    Without a ``desk`` the page is read-only. ``troubles`` tells what is wrong with the service as
    a whole, and ``target_moments_am2`` for which object each sensor's coverage is drawn.
    """

    def __init__(
        self,
        labels: Mapping[str, str],
        *,
        desk: Desk | None = None,
        access: Access | None = None,
        troubles: Callable[[], list[str]] = list,
        target_moments_am2: Mapping[str, float | None] | None = None,
    ) -> None:
        self._history = History(labels, target_moments_am2 or {})
        self._desk = desk
        self._access = access or Access()
        self._troubles = troubles
        # Revisions start again with the process; this tells a browser that its own is void.
        self._run = secrets.token_hex(8)
        self._requests = 0
        self._turn = asyncio.Lock()

    def add_routes(self, app: web.Application) -> None:
        """Serves the page at ``/``, and its private parts under ``/console/``."""
        app.middlewares.append(_refuse_bad_input)
        app.on_response_prepare.append(_add_headers)
        if self._desk:
            DeskRoutes(self._desk, self._access).add_to(app)
        app.router.add_get("/", _send_file)
        app.router.add_get("/console/updates", self._send_updates, allow_head=False)
        app.router.add_get("/console/waveform", self._send_waveform)
        app.router.add_get("/console/{name}", _send_file)

    def show_trace(self, sensor_id: str, trace: Trace) -> None:
        self._history.add_trace(sensor_id, trace)

    def show_status(self, status: Status) -> None:
        self._history.add_status(status)

    def show_alarm(self, alarm: Alarm) -> None:
        self._history.add_alarm(alarm)

    def show_acknowledged(self, alarm_ids: Iterable[str]) -> None:
        """Of alarms that have been shown."""
        self._history.acknowledge(alarm_ids)

    def show_track(self, track: Track) -> None:
        self._history.add_track(track)

    def show_contact(self, contact: Contact) -> None:
        self._history.add_contact(contact)

    async def _send_waveform(self, request: web.Request) -> web.Response:
        alarm_id = request.query.get("alarm", "")
        text = self._history.waveform_json(alarm_id)
        if not text and self._desk and (waveform := await self._desk.waveform(alarm_id)):
            text = waveform.model_dump_json()
        return web.json_response(text=text or "null")

    async def _send_updates(self, request: web.Request) -> web.StreamResponse:
        """A line of JSON for the service, then one for each sensor."""
        revision = self._known_revision(request)
        if self._requests >= MAX_REQUESTS:
            raise web.HTTPServiceUnavailable(text="Too many consoles are open.")
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        self._requests += 1
        try:
            await response.prepare(request)
            async with self._paced():
                service, sensors = self._history.since(revision)
                service |= {"run": self._run, "troubles": self._troubles()}
                service["terms"] = self._terms(request)._asdict()
                # The contacts are kept as JSON, and go in as they are.
                contacts = self._history.contacts_json(revision)
                line = _json(service)[:-1] + b',"contacts":%b}\n' % contacts
            await _write(response, line)
            for sensor in sensors:
                async with self._paced():
                    line = _json(sensor) + b"\n"
                await _write(response, line)
        except (TimeoutError, ConnectionError):
            # Closing would wait for the browser to read what is buffered.
            if request.transport:
                request.transport.abort()
        finally:
            self._requests -= 1
        return response

    def _terms(self, request: web.Request) -> Terms:
        return self._access.terms(request) if self._desk else Terms("config", "nothing is stored")

    def _known_revision(self, request: web.Request) -> int:
        if request.query.get("run") != self._run:
            return 0
        try:
            return int(np.int64(request.query.get("after", "0")))
        except (ValueError, OverflowError):
            raise web.HTTPBadRequest(text="'after' must be a revision number.") from None

    @asynccontextmanager
    async def _paced(self) -> AsyncIterator[None]:
        """Rests after a piece of work, so that all browsers together get a share of the loop."""
        async with self._turn:
            start_s = time.thread_time()
            yield
            await asyncio.sleep((time.thread_time() - start_s) * (1 / _LOOP_SHARE - 1))


def _json(part: object) -> bytes:
    return to_json(part, inf_nan_mode="null", fallback=np.ndarray.tolist)


async def _write(response: web.StreamResponse, line: bytes) -> None:
    """The time limit is for each piece, since a day's track is slow to cross a radio link."""
    for start in range(0, len(line), _PIECE_BYTES):
        async with asyncio.timeout(WRITE_TIMEOUT_S):
            await response.write(line[start : start + _PIECE_BYTES])


@web.middleware
async def _refuse_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from None


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _send_file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in _files():
        raise web.HTTPNotFound
    return web.Response(
        body=_files()[name],
        content_type=_CONTENT_TYPES[Path(name).suffix],
        charset="utf-8",
    )


@cache
def _files() -> dict[str, bytes]:
    paths = Path(__file__).with_name("static").iterdir()
    return {path.name: path.read_bytes() for path in paths if path.suffix in _CONTENT_TYPES}
