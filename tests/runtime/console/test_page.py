"""The page in a real browser, fed with made-up data."""

import numpy as np
import pytest

from magwatch.messages import Position, Sensitivity, from_unix
from magwatch.runtime.console import Console
from tests.support.browser import in_browser, serve
from tests.support.canvas import has_colour, until_colour
from tests.support.displays import START_S, make_alarm, make_status, make_trace

expect = pytest.importorskip("playwright.async_api", reason="playwright is not installed").expect
pytestmark = in_browser

MARKUP = '<img src=x onerror="alert(1)"><b>bold</b> &amp;'
HERE = Position(lat=43.05, lon=-5.85)


async def test_markup_in_any_text_stays_text(page):
    console = Console({"tail": MARKUP})
    console.show_status(make_status(state="degraded", reason=MARKUP, unit=MARKUP, mode=MARKUP))
    console.show_trace("tail", make_trace(0, 100, channels=(MARKUP,)))
    console.show_alarm(make_alarm(id=f"#?&/{MARKUP}", caution=MARKUP))

    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await page.click("#alarms li button")
        await expect(page.locator("#detail .legend")).to_contain_text("fitted dipole")

        for part in (
            "#summary",
            ".sensor h2",
            ".reason",
            ".facts",
            "#alarms li",
            "#detail .caution",
        ):
            await expect(page.locator(part)).to_contain_text(MARKUP)
        assert await page.locator("img, b").count() == 0


async def test_pass_shows_in_every_chart_and_its_alarm_goes_from_raised_to_final(page):
    console = Console({"tail": "Tail boom"})
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await expect(page.locator(".state")).to_have_text("Starting")
        await expect(page.locator("#track")).to_be_hidden()

        weakest = [Sensitivity(range_m=150, peak_nt=0.213, moment_am2=4321)]
        console.show_status(make_status(position=HERE, weakest=weakest))
        console.show_trace("tail", make_trace(0, 100, range_m=np.empty(0)))
        console.show_trace("tail", make_trace(100, 900))
        await expect(page.locator(".weakest")).to_contain_text("4 320 A·m² at 150 m (0.213 nT)")
        await until_colour(page, ".statistic canvas", "warn")
        charts = [f"{name} canvas" for name in (".anomaly", ".statistic", ".bank", "#track")]
        assert [await has_colour(page, chart, "alarm") for chart in charts] == [False] * 4

        trace = make_trace(1000, 100)
        trace.statistic[50], trace.bank[50, 2] = 33, 1.1
        console.show_trace("tail", trace)
        console.show_alarm(make_alarm(10, "raised", sensor_position=HERE))
        for chart in charts:
            await until_colour(page, chart, "alarm")
        await expect(page.locator(".sensor .alarming")).to_be_visible()
        await expect(page.locator("#unseen")).to_have_text("1 new alarm")

        box = await page.locator("#track canvas").bounding_box()
        middle = {"x": (box["width"] - 56) / 2, "y": box["height"] / 2}  # beside the map's buttons
        await page.click("#track canvas", position=middle)
        await expect(page.locator("#detail")).to_contain_text("43.050000° N 5.850000° W")
        await expect(page.locator("#unseen")).to_be_hidden()

        console.show_alarm(make_alarm(10, across_track_m=-201, below_m=352))
        await expect(page.locator("#detail dl")).to_contain_text("201 m to port")
        await expect(page.locator("#detail dl")).not_to_contain_text("Moment")
        await expect(page.locator(".sensor .alarming")).to_be_hidden()
        await until_colour(page, "#detail canvas", "text")


async def test_charts_move_on_while_samples_arrive_unwatched(page):
    console = Console({"tail": "Tail boom"})
    console.show_trace("tail", make_trace(0, 1000))
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await until_colour(page, ".statistic canvas", "warn")

        console.show_status(make_status(state="warming", time=from_unix(START_S + 3600)))

        await expect(page.locator(".state")).to_have_text("Warming")
        assert not await has_colour(page, ".statistic canvas", "warn")


async def test_page_takes_up_a_restarted_service_and_keeps_the_alarms(page):
    before, after = Console({"tail": "Tail boom"}), Console({"wing": "Wing tip"})
    before.show_status(make_status())
    before.show_alarm(make_alarm(state="raised"))
    after.show_alarm(make_alarm(1, sensor="wing"))

    async with serve(before) as service:
        port = service.port
        await page.goto(str(service.make_url("/")))
        await expect(page.locator(".state")).to_have_text("Watching")
    await expect(page.get_by_role("alert")).to_contain_text("Service lost: it cannot be reached")
    await expect(page.locator(".state")).to_have_text("Unknown")

    async with serve(after, port):
        await expect(page.locator(".sensor h2")).to_have_text(["Wing tip"])
        await expect(page.locator("#lost")).to_be_hidden()
        await expect(page.locator("#alarms li em")).to_have_text(["New", "New"])


async def test_state_alarms_and_detail_fit_on_a_tablet_either_way_up(page):
    console = Console({"tail": "Tail boom", "wing": "W" * 200})
    console.show_status(make_status(position=HERE))
    for number in range(30):
        console.show_alarm(make_alarm(number, sensor_position=HERE, peak_nt=1, range_m=300))

    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await page.locator("#alarms li button").first.click()
        for width, height in [(1024, 768), (768, 1024)]:
            await page.set_viewport_size({"width": width, "height": height})
            for part in (".state", "#alarms li", "#detail canvas", "#detail .close"):
                await expect(page.locator(part).first).to_be_in_viewport(ratio=0.99)
            assert await page.evaluate("document.documentElement.scrollWidth") == width
