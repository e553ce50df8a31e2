import io
import re
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest

from magwatch import DetectorSettings
from magwatch.messages import Position
from magwatch.report import Report
from magwatch.report.sensitivity import SensitivityGrid
from magwatch.survey.places import Plane
from tests.support.browser import in_browser
from tests.support.displays import (
    SITE,
    START_S,
    make_alarm,
    make_contact,
    make_profile,
    make_tracks,
    place,
)

SETTINGS = DetectorSettings(id="tail", range_m=(4, 16), height_m=5, target_moment_am2=3)
MARKUP = '<img src=x onerror="alert(1)"></title><b>&amp;'


def report_of(tracks, title="survey"):
    report = Report(title, [SETTINGS])
    for track in tracks:
        report.add_track(track)
    return report


def text_of(report):
    return " ".join(re.sub(r"<style>.*</style>|<.*?>", " ", report.html(), flags=re.S).split())


@in_browser
async def test_report_opens_offline_holds_every_part_and_fits_the_paper(page, tmp_path):
    tracks = list(make_tracks(3, line_m=200))
    del tracks[8]
    report = report_of(tracks, title=MARKUP)
    report.add_span("tail", START_S - 60, tracks[-1].time[-1])
    noted = make_contact(1, label=MARKUP, note="x" * 2000, caution=MARKUP)
    report.add_contact(noted, [make_profile(), make_profile(None)])
    report.add_contact(make_contact(2, 150, shape="linear", path=[SITE, place(150, 9)]), [])
    report.add_contact(make_contact(3, merged_into="contact-1"), [])
    for number, verdict in [(1, "dipole"), (2, "extended"), (8, "dipole"), (9, "rejected")]:
        report.add_alarm(make_alarm(number, verdict=verdict))
    (path := tmp_path / "survey.html").write_text(report.html([MARKUP]), encoding="utf-8")
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    await page.emulate_media(media="print")
    await page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    await page.goto(path.as_uri())

    async def cells(table, column):
        return await page.locator(f"#{table} td:nth-child({column})").all_text_contents()

    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert await page.locator("img, b, script").count() == 0
    assert await page.title() == MARKUP
    assert await page.text_content("dd") == "2 contacts, 3 alarms"
    assert await page.locator("svg.map").count() == 2
    assert await cells("contacts", 9) == [MARKUP, "linear"]
    assert await page.locator("#C1 svg .fitted").count() == 2
    assert "fitted alone" in await page.text_content("#C2 figcaption")
    assert await cells("alarms", 1) == ["2026-05-28 20:28:00"]
    assert await cells("reasons", 1) == ["not reached", "turn", "no track"]
    assert "[4.0, 16.0]" in await cells("settings", 2)
    assert await page.evaluate("document.documentElement.scrollWidth") == 688


def test_smallest_object_follows_the_dipole_law_and_leaves_a_hole_between_far_lines():
    # At the dip pole the field is vertical, and a dipole straight below gives 200 m / h³.
    pole = Position(lat=85.7, lon=138.0)
    grid = SensitivityGrid(Plane.at(place(50, 0, pole)), 121 + 121j, cell_m=1.0)
    for track in make_tracks(2, spacing_m=40, line_m=100, site=pole):
        grid.add(track, 1.0)

    across = grid.moment_am2[60, 60:]
    assert across[[0, 40]] == pytest.approx(0.3 * 5**3 / 200, rel=0.02)
    assert across[0] < across[3] < across[10]
    assert np.isinf(across[17:24]).all()
    assert np.isinf(grid.moment_am2[:19]).all()  # before the line, and in its turn
    assert (grid.covered[60, 60:] == (across <= 1)).mean() > 0.95


def test_coverage_is_drawn_north_up_across_the_date_line():
    image = pytest.importorskip("PIL.Image")
    tracks = list(make_tracks(2, spacing_m=40, line_m=200, site=Position(lat=-17, lon=179.9999)))
    # The eastern line is sailed southwards, and only its first third is watched.
    tracks[8:] = [replace(each, unwatched=np.full(len(each.time), "gap")) for each in tracks[8:]]

    png = b64decode(re.search(r"base64,([^\"]+)", report_of(tracks).html())[1])

    covered = np.asarray(image.open(io.BytesIO(png)))
    rows, columns = covered.shape
    assert rows / columns == pytest.approx((200 + 32) / (40 + 32), rel=0.02)
    assert covered[rows // 4, 7 * columns // 9] == covered[3 * rows // 4, 2 * columns // 9] == 1
    assert covered[3 * rows // 4, 7 * columns // 9] == 0


def test_a_report_says_when_nothing_was_watched_or_placed_or_a_height_was_assumed():
    unwatched = report_of([])
    unwatched.add_span("tail", START_S, START_S + 100)
    unplaced = [replace(each, lat=np.nan * each.lat) for each in make_tracks(1)]
    heightless = [replace(each, height_m=np.nan * each.lat) for each in make_tracks(1)]

    assert "Nothing was watched" in text_of(unwatched)
    assert "Watched 0 s of 100 s" in text_of(unwatched)
    assert "There is no map" in text_of(report_of(unplaced))
    assert "Nothing was watched" not in text_of(report_of(unplaced))
    assert "taken to lie 4 m below" in text_of(report_of(heightless))
    assert "Covered for 3 A·m² 0 m²" in text_of(report_of(heightless))
