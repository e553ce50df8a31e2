"""The map in a real browser, fed with a made-up survey."""

import re

import pytest

from magwatch.messages import Position
from magwatch.survey.places import Plane
from tests.support.browser import in_browser, serve
from tests.support.canvas import has_colour, until_colour
from tests.support.displays import SITE, PaperDesk, make_contact, make_status, make_tracks, place

expect = pytest.importorskip("playwright.async_api", reason="playwright is not installed").expect
pytestmark = in_browser

MAP = "#track canvas"
POLAR_DATE_LINE = Position(lat=80, lon=179.9995)


async def under(page, x, y, site=SITE):
    """What the page says lies under a pixel of the map, as north + i east."""
    box = await page.locator(MAP).bounding_box()
    await page.mouse.move(box["x"] + x, box["y"] + y)
    text = await page.text_content("#track .pointer")
    lat, lon = (
        float(angle) * (-1 if side in "SW" else 1)
        for angle, side in re.findall(r"([\d.]+)°\s(\w)", text)
    )
    return Plane.at(site).of(Position(lat=lat, lon=lon))


async def settled(page):
    await page.evaluate("new Promise(requestAnimationFrame)")
    await expect(page.locator("#track")).to_have_attribute("aria-busy", "false")


async def metres_per_pixel(page, site=SITE):
    await settled(page)
    return abs(await under(page, 500, 200, site) - await under(page, 100, 200, site)) / 400


@pytest.mark.parametrize("site", [SITE, POLAR_DATE_LINE], ids=["mid-latitude", "polar date line"])
async def test_map_puts_coverage_holes_anomaly_and_error_circle_where_they_are(page, site):
    contact = make_contact(7, 40, 50, site, error_m=10)
    console = PaperDesk(contact).open(target_moments_am2={"tail": 3.0})
    for track in make_tracks(2, spacing_m=30, line_m=100, objects=[50 + 0j], site=site):
        console.show_track(track)
    console.show_status(make_status(position=place(0, 80, site), state="stale"))

    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await until_colour(page, MAP, "covered")
        scale, origin = await metres_per_pixel(page, site), await under(page, 300, 200, site)

        def pixel(at):
            return 300 + (at - origin).imag / scale, 200 - (at - origin).real / scale

        async def shows(name, at):
            x, y = pixel(at)
            return await has_colour(page, MAP, name, [x - 2, y - 2, 5, 5])

        # Beside each line; between them; and in the turn.
        places = [25 + 3j, 25 + 27j, 25 + 15j, 96 + 3j]
        assert [await shows("covered", at) for at in places] == [True, True, False, False]
        assert [await shows("positive", at) for at in (50 + 0j, 20 + 0j)] == [True, False]
        rings = [40 + 50j + radius * (-0.6 - 0.8j) for radius in (0, 6, 10, 14)]
        assert [await shows("contact", at) for at in rings] == [True, False, True, False]

        await page.click(MAP, position=dict(zip("xy", pixel(40 + 50j), strict=True)))
        await expect(page.locator(".bearing")).to_have_text(
            "To C7: 50 m, 323° true, from the last known place"
        )


async def test_map_pans_zooms_and_finds_the_survey_again(page):
    console = PaperDesk().open()
    for track in make_tracks(2):
        console.show_track(track)
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await expect(page.locator("#track .covered")).to_contain_text("no coverage without")
        scale, held = await metres_per_pixel(page), await under(page, 300, 200)

        await page.mouse.down()
        await under(page, 400, 250)
        await page.mouse.up()
        assert await under(page, 400, 250) == pytest.approx(held, abs=0.5)

        await page.mouse.wheel(0, -300)
        await settled(page)
        assert await metres_per_pixel(page) == pytest.approx(scale / 2, rel=0.01)
        assert await under(page, 400, 250) == pytest.approx(held, abs=0.5)

        session = await page.context.new_cdp_session(page)
        for kind, spread in [("touchStart", 30), ("touchMove", 120), ("touchEnd", 0)]:
            fingers = [{"x": 400 + side * spread, "y": 300} for side in (-1, 1) if spread]
            await session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        assert await metres_per_pixel(page) == pytest.approx(scale / 8, rel=0.02)

        await page.click("[data-action=all]")
        assert await metres_per_pixel(page) == pytest.approx(scale, rel=0.01)


async def test_a_frame_does_bounded_work_however_long_the_track(page):
    console = PaperDesk().open(target_moments_am2={"tail": 3.0})
    for track in make_tracks(40, objects=[complex(n * 37 % 600, n) for n in range(320)], rows=900):
        console.show_track(track)
    async with serve(console) as service:
        await page.goto(str(service.make_url("/")))
        await until_colour(page, MAP, "covered")
        await settled(page)

        dragging, repainting = await page.evaluate("""async () => {
          let lines = 0;
          const { lineTo } = Path2D.prototype;
          Path2D.prototype.lineTo = function (...at) { lines++; lineTo.apply(this, at); };
          const frame = async () => {
            lines = 0;
            await new Promise(requestAnimationFrame);
            return lines;
          };
          const canvas = document.querySelector("#track canvas");
          const [dragging, repainting] = [[], []];
          for (let i = 0; i < 10; i++) {
            const key = i % 2 ? "ArrowLeft" : "ArrowRight";
            canvas.dispatchEvent(new KeyboardEvent("keydown", { key }));
            dragging.push(await frame());
          }
          while (canvas.closest("section").ariaBusy === "true") repainting.push(await frame());
          return [dragging, repainting];
        }""")

    assert sum(dragging) == 0
    assert max(repainting) <= 1500 < sum(repainting) / 2
