"""``magwatch contacts``."""

import sys
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import click

from magwatch.cli._listing import aligned, number, place_argument, since_option
from magwatch.export.contacts import CONTACT_EXPORTS
from magwatch.export.coverage import CoverageMap
from magwatch.runtime.storage.stored import StoredSurvey
from magwatch.survey.messages import Contact
from magwatch_adapters.errors import InputError


@click.command("contacts")
@place_argument
@click.option(
    "--format",
    "layout",
    type=click.Choice(["table", *CONTACT_EXPORTS]),
    help="Default: table on a terminal, else json, one contact a line.",
)
@since_option("Only contacts passed")
@click.option(
    "--coverage",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the ground covered here, as GeoJSON polygons.",
)
def command(place: Path, layout: str | None, since: datetime | None, coverage: Path | None) -> None:
    """List or export the journalled contacts, each in its latest revision.

    A storage folder or a journal file may stand in place of CONFIG. The service may be running.
    """
    stored = StoredSurvey.at(place)
    if coverage:
        _write_coverage(stored, coverage, since)
    contacts = stored.contacts()
    chosen = [each for each in contacts if since is None or each.last_time >= since]
    layout = layout or ("table" if sys.stdout.isatty() else "json")
    for piece in _table(chosen) if layout == "table" else CONTACT_EXPORTS[layout](chosen):
        click.echo(piece.encode(), nl=False)
    if not chosen:
        path = stored.contact_journal.path
        click.echo(f"No {'such ' if contacts else ''}contacts in {path}.", err=True)


def _write_coverage(stored: StoredSurvey, path: Path, since: datetime | None) -> None:
    if path.suffix in (".sqlite3", ".toml"):
        raise InputError(f"{path}: --coverage writes GeoJSON, and would overwrite this file")
    covered = CoverageMap(stored.settings())
    for track in stored.tracks():
        if since is None or track.time[0] >= since.timestamp():
            covered.add(track)
    try:
        path.write_text("".join(covered.as_geojson()), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if covered.is_empty:
        click.echo("No ground is covered. That takes positions, and height_m or agl.", err=True)


def _table(contacts: Iterable[Contact]) -> Iterator[str]:
    head = ("", "shape", "lat", "lon", "error m", "below m", "A·m²", "peak nT", "passes", "label")
    rows = [
        (
            f"C{each.number}",
            each.shape if each.located else f"{each.shape}, side unknown",
            f"{each.position.lat:.7f}",
            f"{each.position.lon:.7f}",
            *map(number, (each.error_m, each.below_m, each.moment_am2, each.peak_nt)),
            str(len(each.alarms)),
            each.label or "",
        )
        for each in contacts
    ]
    return aligned([head, *rows])
