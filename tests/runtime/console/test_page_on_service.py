"""The page in a real browser and the stored report, on a real service with a real broker."""

import json

import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.lab.simulation import Buried, Survey
from tests.support.broker import Broker
from tests.support.browser import in_browser
from tests.support.canvas import until_colour
from tests.support.service import Instrument, ServiceProcess, Subscriber
from tests.support.waiting import until

expect = pytest.importorskip("playwright.async_api", reason="playwright is not installed").expect
pytestmark = in_browser

ANCHOR = Buried(along_m=150, across_m=12, below_m=5, moment_am2=60)
SURVEY = Survey.preset(
    "boat", lines=4, line_m=300, objects=[ANCHOR], geology={"rms_nt": 0, "depth_m": 25}
)
CONFIG = """
[mqtt]
port = {port}

[[sensors]]
id = "tail"
range_m = [4, 16]
height_m = 5
target_moment_am2 = 20
false_alarms_per_hour = 0.01
source = {source}
"""


async def test_the_survey_and_the_operators_work_outlast_a_restart(page, tmp_path):
    with Broker(tmp_path) as broker, Instrument() as boat, Subscriber(broker.port) as subscriber:
        config = CONFIG.format(port=broker.port, source=boat.source)
        with ServiceProcess(tmp_path, config) as service:
            boat.send(SURVEY.samples())
            await page.goto(f"{service.url}/")
            await expect(page.locator(".state")).to_have_text("Stale", timeout=60_000)
            await page.click("#mark-seen")
            await page.locator("#contacts [data-located=true] button").first.click()
            await page.fill("[name=label]", "anchor")
            await page.keyboard.press("Enter")

            def heard(topic):
                return [json.loads(text) for name, text in subscriber.messages if topic in name]

            await until(lambda: any(each["label"] == "anchor" for each in heard("/contact")))
            assert heard("acknowledge")
            await page.goto("about:blank")
            broker.kill()
            assert service.stop() == 0

            service.start()
            await page.goto(f"{service.url}/")
            await expect(page.locator("#troubles")).to_contain_text("broker")
            await page.get_by_role("button", name="anchor").click()
            await until_colour(page, "#track canvas", "covered")
            await until_colour(page, "#contact li canvas", "text")
            await expect(page.locator("#unseen")).to_be_hidden()
            await page.fill("[name=note]", "dive on it")
            await page.locator("#contact li .link").first.click()
            await expect(page.locator("#detail .legend")).to_contain_text("fitted dipole")
            await expect(page.locator("#troubles")).to_contain_text("delivery")

            def report(*options):
                return CliRunner().invoke(main, ["report", str(service.config), *options])

            whole, later = (
                report("-o", "-").stdout,
                report("-o", "-", "--since", "2027-01-01").stdout,
            )
            refusal = report("-o", str(service.config))
    assert all(part in whole for part in ("anchor", "dive on it", 'class="fitted"', "Covered for"))
    assert "0 contacts, 0 alarms" in later
    assert (refusal.exit_code, "must end in .html" in refusal.stderr) == (2, True)
