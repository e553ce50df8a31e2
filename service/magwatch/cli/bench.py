"""``magwatch bench``."""

from pathlib import Path

import click

from magwatch.cli._lab_options import FILE
from magwatch.lab.bench import suite
from magwatch.lab.bench.results import BenchError
from magwatch.lab.outputs import check_outputs, writing

_NAMES = tuple(suite.benchmarks(quick=False))


@click.command("bench")
@click.argument("names", nargs=-1, type=click.Choice(_NAMES), metavar="[BENCHMARK]...")
@click.option("--quick", is_flag=True, help="Short runs, to see that everything works.")
@click.option("--output", "-o", type=FILE, help="Results as JSON.")
def command(names: tuple[str, ...], quick: bool, output: Path | None) -> None:
    """Measure speed, memory and latency on this machine.

    Prints a Markdown table. All benchmarks together take several minutes.

    \b
    start         This help against importing NumPy
    replay        The replay of 20 hours against a bare script
    scaling       The same against a replay of 2 hours
    litter        A littered seabed against empty sea
    survey        Contacts and coverage, and a survey ten times as long
    compensation  A compensated flight against one that needs none
    live          The service with one 1 kHz sensor and its contacts
    many          The service with 32 such sensors, on one core
    latency       From the deciding sample to an MQTT subscriber
    modulus, vector, vector-fixed
                  The core against the paper's recipe and a bare FFT
    """
    check_outputs([output])
    try:
        results = suite.run(names or _NAMES, quick=quick, on_start=_announce)
    except (BenchError, OSError) as error:
        raise click.ClickException(str(error)) from error
    click.echo(results.markdown())
    if output:
        with writing(output) as stream:
            stream.write(results.model_dump_json(indent=2) + "\n")
    if results.failures:
        raise click.ClickException("\n".join(map(": ".join, results.failures.items())))


def _announce(name: str) -> None:
    click.echo(f"Measuring {name}", err=True)
