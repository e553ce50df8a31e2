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

    Prints a Markdown table. All benchmarks together take about six minutes.

    \b
    modulus, vector, vector-fixed
              The detection core against the paper's recipe and a bare FFT
    replay    The replay of 10 hours, as a whole process
    scaling   The replay of 100 hours against 10
    live      The service with one 1 kHz sensor
    many      The service with 16 of them, on one core
    latency   From the deciding sample to an MQTT subscriber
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


def _announce(name: str) -> None:
    click.echo(f"Measuring {name}", err=True)
