"""``magwatch alarms``."""

import sqlite3
import sys
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path

import click

from magwatch.cli._listing import aligned, number, place_argument, since_option
from magwatch.export import EXPORTS
from magwatch.messages import format_time
from magwatch.runtime.storage.journal import Entry, Journal
from magwatch.runtime.storage.stored import StoredSurvey
from magwatch_adapters.errors import InputError


@click.command("alarms")
@place_argument
@click.option(
    "--format",
    "layout",
    type=click.Choice(["table", *EXPORTS]),
    help="Default: table on a terminal, else json, one alarm a line.",
)
@click.option("--sensor", help="Only the alarms of this sensor.")
@since_option("Only passes")
@click.option("--undelivered", is_flag=True, help="Only alarms that await delivery.")
def command(
    place: Path, layout: str | None, sensor: str | None, since: datetime | None, undelivered: bool
) -> None:
    """List or export the journalled alarms, each in its latest state, but for those rejected.

    A storage folder or a journal file may stand in place of CONFIG. The service may be running.
    """
    stored = StoredSurvey.at(place)
    journal, seen = stored.journal, _read_acknowledged(stored)
    latest, damage = _read_latest(journal)
    chosen = [
        entry
        for entry in latest
        if sensor in (None, entry.sensor)
        and entry.alarm.verdict != "rejected"
        and (since is None or entry.alarm.cpa_time >= since)
        and not (undelivered and entry.delivered)
    ]
    layout = layout or ("table" if sys.stdout.isatty() else "json")
    alarms = (entry.alarm for entry in chosen)
    pieces = _table(chosen, seen) if layout == "table" else EXPORTS[layout](alarms, seen)
    for piece in pieces:
        click.echo(piece, nl=False)
    if damage:
        raise InputError(f"{journal.path}: cannot be read past {len(latest)} alarms: {damage}")
    if not chosen:
        click.echo(f"No {'such ' if latest else ''}alarms in {journal.path}.", err=True)


def _read_acknowledged(stored: StoredSurvey) -> dict[str, str]:
    """Damage to the contact journal does not keep the alarms from being listed."""
    try:
        return stored.acknowledged()
    except InputError as error:
        click.echo(f"{error}; acknowledgements are left out.", err=True)
        return {}


def _read_latest(journal: Journal) -> tuple[list[Entry], Exception | None]:
    """As much as can be read, and what stopped the reading."""
    latest: dict[str, Entry] = {}
    try:
        for entry in journal.read():
            latest[entry.id] = entry
    except (sqlite3.Error, OSError) as error:
        return list(latest.values()), error
    return list(latest.values()), None


def _table(entries: Iterable[Entry], seen: Mapping[str, str]) -> Iterator[str]:
    head = ("closest approach", "range m", "peak nT", "statistic", "state", "delivered")
    rows = [
        (
            format_time(alarm.cpa_time),
            number(alarm.range_m),
            "-" if alarm.peak_nt is None else f"{alarm.peak_nt:.3g}",
            f"{alarm.statistic:.0f}",
            alarm.state,
            "yes" if entry.delivered else "no",
            alarm.id,
            seen.get(alarm.id, ""),
        )
        for entry in entries
        for alarm in [entry.alarm]
    ]
    return aligned([(*head, "id", "acknowledged" if seen else ""), *rows])
