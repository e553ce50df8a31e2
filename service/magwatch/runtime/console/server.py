"""The console's routes. Browsers poll; nothing is ever pushed or queued for them."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path

import numpy as np
from aiohttp import web
from pydantic_core import to_json

from magwatch.messages import Alarm, Status, Trace
from magwatch.runtime.console.history import History

MAX_REQUESTS = 16
WRITE_TIMEOUT_S = 10.0
_LOOP_SHARE = 0.2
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
    """

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._history = History(labels)
        # Revisions start again with the process; this tells a browser that its own is void.
        self._run = secrets.token_hex(8)
        self._requests = 0
        self._turn = asyncio.Lock()

    def add_routes(self, app: web.Application) -> None:
        """Serves the page at ``/``, and its private parts under ``/console/``."""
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

    async def _send_waveform(self, request: web.Request) -> web.Response:
        text = self._history.waveform_json(request.query.get("alarm", "")) or "null"
        return web.json_response(text=text, headers=_HEADERS)

    async def _send_updates(self, request: web.Request) -> web.StreamResponse:
        """A line of JSON for the service, then one for each sensor."""
        revision = self._known_revision(request)
        if self._requests >= MAX_REQUESTS:
            raise web.HTTPServiceUnavailable(text="Too many consoles are open.")
        response = web.StreamResponse(headers={**_HEADERS, "Content-Type": "application/x-ndjson"})
        self._requests += 1
        try:
            await response.prepare(request)
            async with self._paced():
                service, sensors = self._history.since(revision)
            for part in ({"run": self._run, **service}, *sensors):
                async with self._paced():
                    line = to_json(part, inf_nan_mode="null", fallback=np.ndarray.tolist) + b"\n"
                async with asyncio.timeout(WRITE_TIMEOUT_S):
                    await response.write(line)
        except (TimeoutError, ConnectionError):
            # Closing would wait for the browser to read what is buffered.
            if request.transport:
                request.transport.abort()
        finally:
            self._requests -= 1
        return response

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


async def _send_file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in _files():
        raise web.HTTPNotFound
    return web.Response(
        body=_files()[name],
        content_type=_CONTENT_TYPES[Path(name).suffix],
        charset="utf-8",
        headers=_HEADERS,
    )


@cache
def _files() -> dict[str, bytes]:
    paths = Path(__file__).with_name("static").iterdir()
    return {path.name: path.read_bytes() for path in paths if path.suffix in _CONTENT_TYPES}
