"""``magwatch report``."""

import math
from datetime import datetime
from pathlib import Path

import click

from magwatch.cli._listing import moment, place_argument, since_option
from magwatch.report import Report
from magwatch.report.words import count
from magwatch.runtime.storage.stored import StoredSurvey
from magwatch_adapters.errors import InputError


@click.command("report")
@place_argument
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    default="survey.html",
    show_default=True,
    help="The file to write, or - for standard output.",
)
@click.option("--title", help="Default: the name of CONFIG.")
@since_option("Only")
@click.option("--until", metavar="TIME", type=moment, help="Only up to this date or time.")
def command(
    place: Path, output: Path, title: str | None, since: datetime | None, until: datetime | None
) -> None:
    """Write the stored survey as one HTML file.

    A storage folder may stand in place of CONFIG. The service may be running.
    """
    if str(output) != "-" and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report's name must end in .html")
    stored = StoredSurvey.at(place)
    first_s = since.timestamp() if since else -math.inf
    last_s = until.timestamp() if until else math.inf

    def wanted(start_s: float, end_s: float) -> bool:
        return start_s <= last_s and end_s >= first_s

    contacts = [
        contact
        for contact in stored.contacts()
        if wanted(contact.first_time.timestamp(), contact.last_time.timestamp())
    ]
    try:
        report = Report(title or place.resolve().stem, stored.settings())
        for track in stored.tracks():
            if wanted(track.time[0], track.time[-1]):
                report.add_track(track)
        unfitted: set[str] = set()
        for contact in contacts:
            profiles = stored.passes(contact.id)
            unfitted |= set(contact.alarms) - {profile.alarm for profile in profiles}
            report.add_contact(contact, profiles)
        for alarm in stored.alarms():
            if wanted(alarm.cpa_time.timestamp(), alarm.cpa_time.timestamp()):
                waveform = stored.waveform(alarm.id) if alarm.id in unfitted else None
                report.add_alarm(alarm.model_copy(update={"waveform": waveform}))
        page = report.html().encode()
        with click.open_file(output, "wb") as file:
            file.write(page)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    click.echo(f"{output}: {count(len(contacts), 'contact')}", err=True)
