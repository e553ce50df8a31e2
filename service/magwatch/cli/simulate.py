"""``magwatch simulate``: write or stream a recording whose truth is known."""

import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import click

from magwatch._documents import load_toml
from magwatch.cli._lab_options import COUNT, DECIBELS, FILE, POSITIVE, Number, options_checked
from magwatch.cli._scene_flags import SceneFlags
from magwatch.lab.instrument import LineFormat, encode, paced, serve
from magwatch.lab.outputs import check_outputs, writing
from magwatch.lab.simulation import Injector, Noise, Scene, Sensor, Truth
from magwatch.settings import MODES
from magwatch_adapters.errors import InputError
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples


@click.command("simulate")
@click.option("--output", "-o", type=FILE, help="The recording.  [default: standard output]")
@click.option("--truth", type=FILE, help="The targets, as JSON.  [default: beside the output]")
@click.option("--scene", "scene_file", type=FILE, help="A scene in TOML; flags override it.")
@click.option("--onto", type=FILE, help="Add the targets to this real recording.")
@click.option("--kind", type=click.Choice(list(MODES)), help="[default: scalar]")
@click.option("--platform", type=click.Choice(["moving", "fixed"]), help="[default: moving]")
@click.option("--speed", type=POSITIVE, metavar="M_S", help="[default: 90]")
@click.option("--rate", type=POSITIVE, metavar="HZ", help="[default: 10]")
@click.option("--baseline", type=float, nargs=3, metavar="X Y Z", help="[default: 0 0 1]")
@click.option("--duration", type=POSITIVE, metavar="S", help="[default: 1200]")
@click.option("--endless", is_flag=True, help="Stream until stopped.")
@click.option("--noise", type=Number(min=0), metavar="NT", help="Per sample.  [default: 0.1]")
@click.option("--ar", type=float, multiple=True, help="Colour the noise; repeat for each lag.")
@click.option("--glitches", type=COUNT, metavar="N", help="Spikes, steps, gaps and fill values.")
@click.option(
    "--aircraft",
    type=click.Choice(["calibration", "survey"]),
    help="Add an aircraft's own field and a fluxgate, on this kind of flight.",
)
@click.option("--navigation", is_flag=True, help="Add position, speed, course and attitude.")
@click.option(
    "--target",
    type=(Number(min=0), POSITIVE),
    multiple=True,
    metavar="S M",
    help="One pass: its time and range. Repeat for more.",
)
@click.option("--every", type=Number(min=1), metavar="S", help="Or random passes, this often.")
@click.option(
    "--range", "range_m", type=POSITIVE, nargs=2, metavar="MIN MAX", help="[default: 150 900]"
)
@click.option("--no-targets", is_flag=True, help="Noise alone.")
@click.option("--peak", type=POSITIVE, metavar="NT", help="Size the targets by peak anomaly,")
@click.option("--moment", type=POSITIVE, metavar="AM2", help="or by moment,")
@click.option("--energy", type=DECIBELS, metavar="DB", help="or by Σs²/σ².  [default: 30]")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="[default: 0]")
@click.option("--format", "line_format", type=click.Choice(get_args(LineFormat)), default="csv")
@click.option("--pace", type=POSITIVE, metavar="X", help="Stream at X times real time, from now.")
@click.option(
    "--serve",
    "port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Stream on this loopback port.",
)
def command(
    output: Path | None,
    truth: Path | None,
    scene_file: Path | None,
    onto: Path | None,
    line_format: LineFormat,
    pace: float | None,
    port: int | None,
    **given: Any,
) -> None:
    """Write or stream a recording with known targets."""
    output = None if output == Path("-") else output
    if output and port is not None:
        raise InputError("give --output or --serve, not both")
    if output and not truth and (output.is_file() or not output.exists()):
        truth = output.with_name(f"{Path(output.name.removesuffix('.gz')).stem}.truth.json")
    check_outputs([output, truth], inputs=[scene_file, onto])
    pace = pace or (None if port is None else 1.0)
    base = load_toml(Scene, scene_file, {}) if scene_file else Scene()
    if pace and "start" not in base.model_fields_set:
        base = base.model_copy(update={"start": datetime.now(UTC).replace(microsecond=0)})
    flags = SceneFlags(**given)
    with options_checked():
        if onto:
            scene, blocks, passes = _added_to(onto, base, flags)
        else:
            scene = flags.over(base)
            blocks, passes = scene.blocks(), scene.truth
    if scene.duration_s is None and (output or truth):
        raise InputError("a scene without end can be streamed, but has no file and no truth file")
    if line_format == "g882" and scene.sensor.kind != "scalar":
        raise InputError(f"the format g882 carries one total field, not a {scene.sensor.kind}")

    texts = encode(paced(blocks, pace) if pace else blocks, line_format)
    if output:
        with writing(output) as stream:
            stream.writelines(texts)
    elif port is None:
        for text in texts:
            click.echo(text, nl=False)
    else:
        serve(texts, port, has_header=line_format == "csv", on_listening=_announce)
    if truth:
        _write_truth(truth, scene, passes(), onto)


def _announce(port: int) -> None:
    click.echo(f"Listening on 127.0.0.1:{port}; the first client starts the stream.", err=True)


def _added_to(
    path: Path, base: Scene, flags: SceneFlags
) -> tuple[Scene, Iterator[Samples], Callable[[], list[Truth]]]:
    own = ("rate", "duration", "endless", "ar", "glitches", "aircraft", "navigation")
    if clash := next((name for name in own if getattr(flags, name)), None):
        raise InputError(f"--{clash} describes a simulated recording and does not go with --onto")
    if not (flags.peak or flags.moment or flags.noise or base.targets):
        raise InputError("--onto needs --peak, --moment, or the recording's --noise for --energy")
    blocks = filter(len, read_recording(path))
    first = next(blocks, Samples())
    described = "sensor" in base.model_fields_set
    try:
        sensor = Sensor.of(first, flags.over(base).sensor if described or flags.kind else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if sensor.kind == "gradiometer" and not (described or flags.baseline):
        raise InputError(f"{path} is from a gradiometer: give its --baseline")
    noise = base.noise if "noise" in base.model_fields_set else Noise(sigma=0)
    scene = flags.over(base.model_copy(update={"sensor": sensor, "noise": noise}))
    injector = Injector(scene)
    return scene, map(injector.add, chain([first], blocks)), injector.truth


def _write_truth(path: Path, scene: Scene, passes: list[Truth], onto: Path | None) -> None:
    document = {
        "schema": 1,
        "targets": [truth.model_dump(mode="json") for truth in passes],
        "onto": onto and onto.name,
        "scene": scene.model_dump(mode="json"),
    }
    with writing(path) as stream:
        stream.write(json.dumps(document, indent=2) + "\n")
    click.echo(f"Targets: {len(passes)}, listed in {path}.", err=True)
