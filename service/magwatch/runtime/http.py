"""The HTTP server: the console, /metrics, /healthz and /readyz."""

import errno
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from magwatch.config import HttpConfig
from magwatch.runtime.console import Console
from magwatch_adapters.errors import InputError

log = logging.getLogger(__name__)

Check = Callable[[], list[str]]
"""Returns what is wrong, in words."""


def build_app(
    console: Console, registry: CollectorRegistry, *, health: Check, readiness: Check
) -> web.Application:
    async def send_metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(registry), headers=headers)

    app = web.Application()
    app.router.add_get("/metrics", send_metrics)
    app.router.add_get("/healthz", _probe(health))
    app.router.add_get("/readyz", _probe(readiness))
    console.add_routes(app)
    return app


@asynccontextmanager
async def serving(app: web.Application, config: HttpConfig) -> AsyncIterator[str]:
    """Yields the server's address. A busy port is an error only if the config names it."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.25)
    await runner.setup()
    try:
        await _listen(runner, config)
        host, port = runner.addresses[0][:2]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, config: HttpConfig) -> None:
    try:
        await web.TCPSite(runner, config.host, config.port).start()
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None) or 0
        if code != errno.EADDRINUSE or "port" in config.model_fields_set:
            cause = os.strerror(code) if code > 0 else error
            raise InputError(
                f"http: cannot listen on {config.host}:{config.port}: {cause}"
            ) from None
        log.warning("port %d is in use, so a free one is taken", config.port)
        await _listen(runner, HttpConfig(host=config.host, port=0))


def _probe(check: Check) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(_: web.Request) -> web.Response:
        problems = check()
        body = {"ok": not problems, "problems": problems}
        return web.json_response(body, status=503 if problems else 200)

    return answer
