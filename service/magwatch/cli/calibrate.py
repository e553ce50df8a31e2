"""``magwatch calibrate``: fit a platform's compensation."""

from pathlib import Path

import click

from magwatch.lab.calibration import BAND_HZ, calibrate
from magwatch.lab.outputs import check_outputs, writing
from magwatch_adapters.errors import InputError
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples


@click.command("calibrate")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="JSON",
    help="Where to write the coefficients.",
)
def command(file: Path, output: Path) -> None:
    """Fit compensation for the platform's own field.

    FILE is a flight with rolls, pitches and yaws on four headings. It needs time, the total
    field f, and a fluxgate's bx, by and bz.
    """
    check_outputs([output], inputs=[file])
    samples = Samples.concatenate(read_recording(file))
    try:
        result = calibrate(samples)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    with writing(output) as stream:
        stream.write(result.compensation.model_dump_json(indent=2) + "\n")

    left_out = result.left_out + sum(samples.rejected.values())
    click.echo(f"Fitted {result.used_s:.0f} s; left out {left_out} bad records, gaps and glitches.")
    click.echo(f"Noise from {BAND_HZ[0]} to {BAND_HZ[1]} Hz:")
    click.echo(f"  before compensation      {result.before_nt:.3g} nT")
    click.echo(f"  after, on held-out data  {result.held_out_nt:.3g} nT")
    click.echo(f"  improvement ratio        {result.improvement:.1f}")
    click.echo(f"Wrote {output}.")
    for warning in result.warnings:
        click.echo(f"Warning: {warning}.", err=True)
