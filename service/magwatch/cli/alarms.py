"""``magwatch alarms``."""

import sqlite3
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import click

from magwatch.config import load_config
from magwatch.export import EXPORTS
from magwatch.messages import format_time
from magwatch.runtime.storage.journal import Entry, Journal
from magwatch_adapters.errors import InputError

_SQLITE_SUFFIX = ".sqlite3"


@click.command("alarms")
@click.argument("place", metavar="CONFIG", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--format",
    "layout",
    type=click.Choice(["table", *EXPORTS]),
    help="Default: table on a terminal, else json, one alarm a line.",
)
@click.option("--sensor", help="Only the alarms of this sensor.")
@click.option(
    "--since",
    metavar="TIME",
    type=datetime.fromisoformat,
    help="Only passes from this ISO 8601 date or time on; UTC unless it says otherwise.",
)
@click.option("--undelivered", is_flag=True, help="Only alarms that await delivery.")
def command(
    place: Path, layout: str | None, sensor: str | None, since: datetime | None, undelivered: bool
) -> None:
    """List or export the journalled alarms, each in its latest state.

    A storage folder or a journal file may stand in place of CONFIG. The service may be running.
    """
    journal = _find_journal(place)
    latest, damage = _read_latest(journal)
    if since and not since.tzinfo:
        since = since.replace(tzinfo=UTC)
    chosen = [
        entry
        for entry in latest
        if sensor in (None, entry.sensor)
        and (since is None or entry.alarm.cpa_time >= since)
        and not (undelivered and entry.delivered)
    ]
    layout = layout or ("table" if sys.stdout.isatty() else "json")
    pieces = _table(chosen) if layout == "table" else EXPORTS[layout](e.alarm for e in chosen)
    for piece in pieces:
        click.echo(piece, nl=False)
    if damage:
        raise InputError(f"{journal.path}: cannot be read past {len(latest)} alarms: {damage}")
    if not chosen:
        click.echo(f"No {'such ' if latest else ''}alarms in {journal.path}.", err=True)


def _find_journal(place: Path) -> Journal:
    if place.suffix == _SQLITE_SUFFIX:
        return Journal(place)
    journal = Journal.in_folder(place if place.is_dir() else load_config(place).storage.dir)
    if place.is_dir() and not journal.path.exists():
        raise InputError(f"{place}: holds no {journal.path.name}")
    return journal


def _read_latest(journal: Journal) -> tuple[list[Entry], Exception | None]:
    """As much as can be read, and what stopped the reading."""
    latest: dict[str, Entry] = {}
    try:
        for entry in journal.read():
            latest[entry.id] = entry
    except (sqlite3.Error, OSError) as error:
        return list(latest.values()), error
    return list(latest.values()), None


def _table(entries: Iterable[Entry]) -> Iterator[str]:
    rows = [("closest approach", "range m", "peak nT", "statistic", "state", "delivered", "id")]
    rows += [
        (
            format_time(alarm.cpa_time),
            "-" if alarm.range_m is None else f"{alarm.range_m:.4g}",
            "-" if alarm.peak_nt is None else f"{alarm.peak_nt:.3g}",
            f"{alarm.statistic:.0f}",
            alarm.state,
            "yes" if entry.delivered else "no",
            alarm.id,
        )
        for entry in entries
        for alarm in [entry.alarm]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip() + "\n"
