"""The page in a real browser, on the real service."""

import re
import signal

import pytest

from tests.support.browser import in_browser
from tests.support.canvas import until_colour
from tests.support.demo_flight import flying_demo

expect = pytest.importorskip("playwright.async_api", reason="playwright is not installed").expect
pytestmark = in_browser


async def test_operator_sees_an_alarm_a_stopped_source_and_a_lost_service(page, tmp_path):
    state, lost = page.locator("[data-sensor=towfish] .state"), page.get_by_role("alert")
    async with flying_demo(tmp_path) as (demo, address):
        await page.goto(address)

        alarm = page.locator("#alarms [data-stage=final]", has_text="Towfish").last
        await alarm.click(timeout=90_000)
        await expect(page.locator("#detail dl")).to_contain_text(re.compile(r"Range[\d.]+\sm"))
        await until_colour(page, "#detail canvas", "text")
        for chart in (".anomaly", ".statistic", ".bank"):
            await until_colour(page, f"[data-sensor=towfish] {chart} canvas", "alarm")
        await until_colour(page, "#track canvas", "positive")

        demo.send_signal(signal.SIGUSR1)
        await expect(state).to_have_text("Stale")
        await expect(page.locator(".weakest").first).to_contain_text("nothing is being watched")
        await expect(lost).to_be_hidden()
        demo.send_signal(signal.SIGUSR1)
        await expect(state).to_have_text("Watching")

        demo.send_signal(signal.SIGSTOP)
        await expect(lost).to_contain_text("Service lost: it has stopped answering")
        await expect(state).to_have_text("Unknown")
        demo.send_signal(signal.SIGCONT)
        await expect(state).to_have_text("Watching")
        await expect(lost).to_be_hidden()

        demo.terminate()
        await expect(lost).to_contain_text("Service lost: it cannot be reached")
        await expect(alarm).to_be_visible()
