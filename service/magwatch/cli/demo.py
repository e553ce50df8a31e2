"""``magwatch demo``."""

import signal

import click


@click.command("demo")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="Of the console and the metrics. Default: 9464, or a free one if that is busy.",
)
@click.option(
    "--duration",
    "duration_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0, min_open=True),
    help="Stop after this long. Default: sail until Ctrl-C.",
)
@click.option(
    "--speed-up",
    type=click.FloatRange(1, 200),
    default=20,
    show_default=True,
    help="Seconds of survey per second.",
)
def command(port: int | None, duration_s: float | None, speed_up: float) -> None:
    """Sail a simulated survey through the live service.

    It needs no hardware and no outside broker, and leaves no files behind. SIGUSR1 switches the
    simulated instrument off and on.
    """
    # Loading takes seconds, and a library may turn a KeyboardInterrupt into an error of its own.
    # Until the service takes the signals over there is nothing to tidy, so Ctrl-C may just kill.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    from magwatch.cli._demo_service import run

    run(port, duration_s, speed_up)
