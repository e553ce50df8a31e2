import pytest

from tests.support.tools import find_tool

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


@pytest.fixture
async def page():
    """A page in headless Chromium. The test fails if it logs an error or asks another host."""
    chromium = find_tool("chromium", "chromium-browser", "google-chrome")
    api = pytest.importorskip("playwright.async_api", reason="playwright is not installed")
    api.expect.set_options(timeout=20_000)
    faults = []

    def note_message(message):
        # Chromium itself logs each failed attempt to reach a stopped service.
        unreachable = "net::ERR_" in message.text and "/console/updates" in message.location["url"]
        if message.type in ("error", "warning") and not unreachable:
            faults.append(message.text)

    def note_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request.url)

    async with api.async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = await browser.new_page(viewport={"width": 1280, "height": 900})
        page.on("console", note_message)
        page.on("request", note_request)
        page.on("pageerror", lambda error: faults.append(error.stack))
        yield page
        await browser.close()
    assert faults == []
