"""``magwatch check``: is this config right, and do its sources deliver?"""

import asyncio
import logging
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import click

from magwatch.conditioning.intake.channels import sensor_columns
from magwatch.config import Config, SensorConfig, load_config
from magwatch.listening import Findings, Listening, missing_columns
from magwatch.replay.summary import WARM_UP_SCALES, duration
from magwatch.runtime.console.access import read_token
from magwatch_adapters.errors import InputError
from magwatch_adapters.joining.live import Delivery
from magwatch_adapters.samples import Samples
from magwatch_adapters.sensor_feed import SensorFeed
from magwatch_adapters.source import Source, SourcePool
from magwatch_adapters.transports.broker import check_credentials

_OPTIONAL_CLOCKS = ("g882", "qtfm2")


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--listen", is_flag=True, help="Open every source and show what it delivers.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 3600, min_open=True),
    default=5.0,
    show_default=True,
    help="How long to listen.",
)
def command(config_path: Path, listen: bool, seconds: float) -> None:
    """Validate a config, and optionally listen to its sources."""
    config = load_config(config_path)
    feeds = _create_feeds(config_path, config)
    click.echo(f"{config_path} is valid.")
    if not listen:
        for sensor, feed in zip(config.sensors, feeds, strict=True):
            click.echo(_heading(sensor))
            for role, source in feed.sources:
                click.echo(_source_line(role, source))
                if warning := _clock_warning(role, source):
                    click.echo(f"    WARNING: {warning}")
            click.echo(_warm_up(sensor))
        return
    click.echo(f"Listening for {seconds:g} s ...", err=True)
    # The report says it all, and in the right place.
    logging.getLogger("magwatch_adapters").addHandler(logging.NullHandler())
    for report in asyncio.run(_listen_to_all(config, feeds, seconds)):
        click.echo("\n".join(report))


def _create_feeds(path: Path, config: Config) -> list[SensorFeed]:
    pool, feeds, place = SourcePool(), [], "mqtt"
    try:
        if config.mqtt:
            check_credentials(config.mqtt)
        place = "http"
        read_token(config.http.token_env, config.http.token_file)
        for index, sensor in enumerate(config.sensors):
            place = f"sensors[{index}]"
            feeds.append(SensorFeed(sensor, rate_hz=sensor.rate_hz, broker=config.mqtt, pool=pool))
    except InputError as error:
        raise InputError(f"{path}: {place}: {error}") from None
    return feeds


async def _listen_to_all(
    config: Config, feeds: list[SensorFeed], seconds: float
) -> list[list[str]]:
    pairs = zip(config.sensors, feeds, strict=True)
    return await asyncio.gather(*(_listen(sensor, feed, seconds) for sensor, feed in pairs))


async def _listen(sensor: SensorConfig, feed: SensorFeed, seconds: float) -> list[str]:
    listenings = [Listening() for _ in feed.sources]
    joined = Samples()
    async with AsyncExitStack() as running:
        await running.enter_async_context(feed)
        for (_, source), listening in zip(feed.sources, listenings, strict=True):

            async def hear(delivery: Delivery, listening: Listening = listening) -> None:
                listening.hear(delivery)

            await running.enter_async_context(source.delivering_to(hear))
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for samples in feed:
                    joined = Samples.concatenate([joined, samples])[-1000:]

        lines = [_heading(sensor)]
        for (role, source), link, heard in zip(feed.sources, feed.links, listenings, strict=True):
            found = heard.findings(source.health, source.rate_hz)
            problem = link.problem or source.health.verdict(time.monotonic())
            if problem and not problem.endswith(tuple(found.problems)):
                found.problems.insert(0, problem)
            lines += [_source_line(role, source), *_finding_lines(found)]
    if problem := missing_columns(sensor_columns(sensor), joined):
        lines.append(f"  PROBLEM: {problem}")
    return [*lines, _warm_up(sensor)]


def _warm_up(sensor: SensorConfig) -> str:
    track_m = WARM_UP_SCALES * sensor.range_m[1]
    speeds = sensor.speed_span_mps
    length = duration(track_m / speeds[0]) if speeds else f"{track_m:,.0f} m of track"
    return f"  warm-up: {length}; alarms for weak passes wait until its end"


def _clock_warning(role: str, source: Source) -> str | None:
    """Only listening can tell whether such an instrument has been set to send its clock."""
    settings = source.settings
    if settings.type == "file" or role == "navigation" or source.rate_hz:
        return None
    if settings.format in _OPTIONAL_CLOCKS or "(?P<time>" not in (settings.pattern or "(?P<time>"):
        return f"format {settings.format} usually carries no time, and is then refused: set rate_hz"
    return None


def _heading(sensor: SensorConfig) -> str:
    return f"\n{sensor.id}: {sensor.kind}, mode {sensor.active_mode}"


def _source_line(role: str, source: Source) -> str:
    settings = source.settings
    return f"  {role}: {settings.type} {settings.address}, {settings.format or 'format by content'}"


def _finding_lines(found: Findings) -> list[str]:
    facts = [f"    {name:<9}{value}" for name, value in found.facts.items()]
    return facts + ([f"    PROBLEM: {problem}" for problem in found.problems] or ["    OK"])
