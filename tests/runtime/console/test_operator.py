"""What the operator reads, hears and writes, in a real browser."""

import csv
from pathlib import Path

import pytest

from magwatch.runtime.console.access import Access
from tests.support.browser import in_browser, serve
from tests.support.canvas import until_colour
from tests.support.displays import (
    SITE,
    PaperDesk,
    make_alarm,
    make_contact,
    make_status,
    make_trace,
)

expect = pytest.importorskip("playwright.async_api", reason="playwright is not installed").expect
pytestmark = in_browser

MARKUP = '=1+1 <img src=x onerror="alert(1)"><b>'
NOTE_TONES = """window.tones = [];
  const { start } = OscillatorNode.prototype;
  OscillatorNode.prototype.start = function (at) {
    tones.push(this.frequency.value);
    start.call(this, at);
  };
"""
NOTE_LABELS = """window.labels = new Map();
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (text, x, y, room = Infinity) {
    if (this.canvas.matches(".statistic *") && this.textAlign === "right")
      labels.set(text, x - Math.min(this.measureText(text).width, room));
    fillText.apply(this, arguments);
  };
"""


async def test_thousands_of_contacts_sort_scroll_and_show_their_passes(page):
    contacts = [make_contact(n, n, moment_am2=n * 7 % 2000 or None) for n in range(1, 2001)]
    console = PaperDesk(*contacts).open()
    console.show_alarm(make_alarm(2000))
    names = page.locator("#contacts td button")
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await expect(names.first).to_have_text("C2000")
        assert await names.count() < 40

        await page.click("#contacts [data-key=moment_am2]")
        await expect(names.first).to_have_text("C857")  # 7 × 857 = 2 × 2000 + 1999
        await page.click("#contacts [data-key=moment_am2]")
        await expect(names.first).to_have_text("C1143")
        await page.locator("#contacts .scroller").evaluate("list => list.scrollTop = 1e6")
        await expect(names.last).to_have_text("C2000")

        await names.last.click()
        await expect(page.locator("#contact li h3")).to_contain_text(
            ["20:26:40", "alone", "no alarm"]
        )
        await until_colour(page, "#contact li canvas", "text")

        console.show_contact(make_contact(2000, revision=2, merged_into="contact-5"))
        await expect(page.locator("#contact h2")).to_have_text("C5")
        await expect(page.locator("#contacts h2 small")).to_have_text("1999")


async def test_writes_reach_another_browser_and_the_export_and_stay_text(page):
    desk = PaperDesk(make_contact(1), make_contact(2))
    console = desk.open()
    for number in range(3):
        console.show_alarm(make_alarm(number))
    other = await page.context.new_page()
    async with serve(console) as service:
        for each in (page, other):
            await each.goto(str(service.make_url("/")))
        await page.click("#unseen")
        await page.click("#detail .acknowledge")
        await expect(other.locator("#unseen")).to_have_text("2 new alarms")
        await other.click("#mark-seen")
        await expect(page.locator("#unseen")).to_be_hidden()

        await page.click("#detail .contact")
        await page.fill("[name=label]", MARKUP)
        await page.fill("[name=note]", f"two\n{MARKUP}")
        console.show_contact(make_contact(2, revision=2, below_m=7.25))
        desk.known["contact-2"] = make_contact(2, revision=2)
        await expect(page.locator("#contact dl")).to_contain_text("7.25 m below")
        await page.click("#contact form button")

        await other.get_by_role("button", name=f"C2 {MARKUP}").click()
        await expect(other.locator("[name=note]")).to_have_value(f"two\n{MARKUP}")
        await expect(page.locator("#contact form button")).to_be_hidden()
        assert await other.locator("img, b").count() == 0

        # Typed, and left without saving.
        await other.fill("[name=label]", "anchor")
        await other.keyboard.press("Escape")
        await expect(page.locator("[name=label]")).to_have_value("anchor")

        async with page.expect_download() as export:
            await page.select_option("#contacts select", "csv")
        text = Path(await (await export.value).path()).read_text()  # noqa: ASYNC240

    await page.fill("[name=note]", "typed while the service is lost")
    await page.keyboard.press("Escape")
    await expect(page.locator("#troubles")).to_contain_text("Not saved")
    await page.get_by_role("button", name="C2 anchor").click()
    await expect(page.locator("[name=note]")).to_have_value("typed while the service is lost")
    assert desk.acknowledged == ["tail-2", "tail-0", "tail-1"]
    assert [row["label"] for row in csv.DictReader(text.splitlines(True))] == ["", "anchor"]


async def test_page_is_read_only_until_it_has_the_token(page):
    desk = PaperDesk(make_contact())
    console = desk.open(access=Access("0.0.0.0", token="sesame"))
    console.show_alarm(make_alarm())
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await page.get_by_role("button", name="Mark all seen").click()
        await page.reload()
        await page.click("#contacts td button")
        await expect(page.locator("[name=note]")).not_to_be_editable()
        await expect(page.locator("#unseen")).to_be_hidden()

        await page.click("#unlock")
        await page.fill("#token input", "barley")
        await page.keyboard.press("Enter")
        await expect(page.locator("#token")).to_contain_text("The token is wrong")
        assert desk.acknowledged == []
        await page.fill("#token input", "sesame")
        await page.keyboard.press("Enter")

        await expect(page.locator("[name=note]")).to_be_editable()
        await page.keyboard.press("Escape")
        await page.get_by_role("button", name="Acknowledge all").click()
        await expect(page.locator("#unseen")).to_be_hidden()
    assert desk.acknowledged == ["tail-0"]


async def test_alarm_and_stale_sensor_sound_differently_and_each_can_be_muted(page):
    console = PaperDesk().open()
    console.show_alarm(make_alarm(0))
    await page.add_init_script(NOTE_TONES)

    async def tones_of(number, state):
        console.show_alarm(make_alarm(number, "raised"))
        console.show_status(make_status(state=state, reason=f"step {number}"))
        await expect(page.locator(".reason")).to_have_text(f"step {number}")
        return await page.evaluate("tones.splice(0)")

    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await page.click("#summary")
        await expect(page.locator("#unseen")).to_be_visible()
        await expect(page.locator("#allow-sound")).to_be_hidden()
        assert await tones_of(0, "watching") == []

        alarm, stale = await tones_of(1, "watching"), await tones_of(1, "stale")
        await expect(page.locator(".state")).to_have_text("Stale")
        stale += await page.evaluate("tones.splice(0)")
        assert min(alarm) > max(stale)

        for number, (choice, wanted) in enumerate(
            [("alarm", alarm), ("stale", stale), ("", [])], 1
        ):
            await page.select_option("#sound", choice)
            heard = await tones_of(2 * number, "watching") + await tones_of(2 * number + 1, "stale")
            assert set(heard) == set(wanted)


async def test_service_trouble_is_never_green_and_a_rejected_alarm_is_withdrawn(page):
    troubles = []
    console = PaperDesk().open(troubles=lambda: troubles)
    console.show_status(make_status(position=SITE))
    console.show_alarm(make_alarm(state="raised"))
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await expect(page.locator("#summary")).to_have_attribute("data-state", "watching")
        await expect(page.locator("#unseen")).to_have_text("1 new alarm")

        troubles += ["the broker is down", MARKUP]
        console.show_alarm(make_alarm(verdict="rejected"))

        await expect(page.locator("#troubles li")).to_have_text(["The broker is down", MARKUP])
        await expect(page.locator("#summary")).to_have_attribute("data-state", "trouble")
        await expect(page.locator("#unseen")).to_be_hidden()
        await expect(page.locator("#alarms li")).to_have_count(0)


async def test_on_a_phone_a_tapped_alarm_is_in_view_and_a_million_is_not_clipped(page):
    console, trace = PaperDesk(make_contact()).open(), make_trace(0, 1000)
    trace.statistic[:], trace.threshold[:] = 3e6, 1e6
    console.show_trace("tail", trace)
    console.show_status(make_status(position=SITE))
    for number in range(20):
        console.show_alarm(make_alarm(number, sensor_position=SITE))
    await page.add_init_script(NOTE_LABELS)
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        for width, height in [(360, 740), (740, 360)]:
            await page.set_viewport_size({"width": width, "height": height})
            await page.locator("#alarms li button").last.tap()
            for part in ("#detail h2", "#detail canvas", "#detail .close", ".bearing"):
                await expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
            assert await page.evaluate("document.documentElement.scrollWidth") == width
            await page.tap("#detail .close")

        await page.locator(".statistic").scroll_into_view_if_needed()
        await until_colour(page, ".statistic canvas", "warn")
        left_edges = await page.evaluate("Object.fromEntries(labels)")
    assert "1e6" in left_edges
    assert min(left_edges.values()) >= 0
