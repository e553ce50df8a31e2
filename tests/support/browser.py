"""A real browser, and a console to point it at."""

import pytest
import pytest_asyncio
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.support.tools import find_tool

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


def serve(console, port=0):
    app = web.Application()
    console.add_routes(app)
    return TestServer(app, host="127.0.0.1", port=port)


in_browser = pytest.mark.asyncio(loop_scope="module")
"""Marks a test that takes a page. Those of one file share a browser, and so its event loop."""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    chromium = find_tool("chromium", "chromium-browser", "google-chrome")
    api = pytest.importorskip("playwright.async_api", reason="playwright is not installed")
    api.expect.set_options(timeout=20_000)
    async with api.async_playwright() as playwright:
        launched = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield launched
        await launched.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """A page with storage of its own. The test fails if it logs an error or asks another host."""
    faults = []

    def note_message(message):
        # Chromium itself logs each request that fails, as to a stopped service or with a bad token.
        refused = "net::ERR_" in message.text or "status of 401" in message.text
        expected = refused and "/console/" in message.location["url"]
        if message.type in ("error", "warning") and not expected:
            faults.append(message.text)

    def note_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:")):
            faults.append(request.url)

    context = await browser.new_context(viewport={"width": 1280, "height": 900}, has_touch=True)
    context.on("console", note_message)
    context.on("request", note_request)
    context.on("weberror", lambda fault: faults.append(fault.error.stack))
    yield await context.new_page()
    await context.close()
    assert faults == []
