"""What the console's map costs with a 12-hour track and 2,000 contacts, both made up.

Run it from the repository's root: ``python -m benchmarks.console_map``. It needs Chromium and
playwright. Times are CPU times, and the browser draws without a GPU.
"""

import asyncio
import time
import tracemalloc

import numpy as np
from playwright.async_api import async_playwright

from tests.support.browser import OFFLINE, serve
from tests.support.displays import PaperDesk, make_contact, make_status, make_tracks, place
from tests.support.tools import find_tool

LINES, CONTACTS, FRAMES = 144, 2000, 120
PAN = """async (frames) => {
  for (let i = 0; i < frames; i++) {
    const key = i % 2 ? "ArrowLeft" : "ArrowRight";
    document.querySelector("#track canvas").dispatchEvent(new KeyboardEvent("keydown", { key }));
    await new Promise(requestAnimationFrame);
  }
}"""
PAINTED = "#track[aria-busy=false]"


def filled_console(tracks, contacts):
    console = PaperDesk(*contacts).open(target_moments_am2={"tail": 3.0})
    for track in tracks:
        console.show_track(track)
    console.show_status(make_status(position=place(0, 8 * LINES)))
    return console


async def main():
    random = np.random.default_rng(1000)
    objects = random.uniform(0, 600, CONTACTS) + 1j * random.uniform(0, 8 * LINES, CONTACTS)
    tracks = list(make_tracks(LINES, objects=objects))
    contacts = [
        make_contact(number, at.real, at.imag, error_m=1.5 if number % 5 else 8)
        for number, at in enumerate(objects)
    ]
    began_s = time.process_time()
    filled_console(tracks, contacts)
    print(f"service: {time.process_time() - began_s:.1f} s to take it all in")
    tracemalloc.start()
    console = filled_console(tracks, contacts)
    print(f"service: {tracemalloc.get_traced_memory()[0] / 1e6:.1f} MB to hold it")
    tracemalloc.stop()

    async with serve(console) as service, async_playwright() as playwright:
        chromium = find_tool("chromium", "chromium-browser", "google-chrome")
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        session = await page.context.new_cdp_session(page)
        await session.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def spent_ms():
            metrics = (await session.send("Performance.getMetrics"))["metrics"]
            return 1000 * next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        await page.goto(str(service.make_url("/")))
        await page.wait_for_selector(PAINTED)
        print(f"page: {await spent_ms():.0f} ms to load")
        for zoom in (1, 2, 4, 8):
            before_ms = await spent_ms()
            await page.evaluate(PAN, FRAMES)
            panned_ms = await spent_ms()
            await page.wait_for_selector(PAINTED)
            print(
                f"zoom {zoom}: {(panned_ms - before_ms) / FRAMES:.1f} ms a frame while panning,"
                f" then {await spent_ms() - panned_ms:.0f} ms to paint afresh"
            )
            await page.click("[data-action=in]")
            await page.evaluate("new Promise(requestAnimationFrame)")
            await page.wait_for_selector(PAINTED)
        await browser.close()


if __name__ == "__main__":
    asyncio.run(main())
