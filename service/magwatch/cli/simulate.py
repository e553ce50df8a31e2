"""``magwatch simulate``: write or stream a recording whose truth is known."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, get_args

import click
from pydantic import BaseModel

from magwatch._documents import load_toml
from magwatch.cli._lab_options import COUNT, DECIBELS, FILE, POSITIVE, Number, options_checked
from magwatch.cli._scene_flags import SceneFlags, SurveyFlags
from magwatch.lab.instrument import LineFormat, encode, paced, serve
from magwatch.lab.outputs import check_outputs, writing
from magwatch.lab.simulation import PRESETS, Injector, Noise, Preset, Scene, Sensor, Survey, Truth
from magwatch.settings import MODES
from magwatch_adapters.errors import InputError
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples

_Described = TypeVar("_Described", Scene, Survey)
_Recording = tuple[Scene, Iterator[Samples], Callable[[], list[Truth]]]
_BLOCK_ROWS = 10_000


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
@click.option("--survey", type=click.Choice(list(PRESETS)), help="Parallel lines over a map.")
@click.option("--lines", type=click.IntRange(min=1), metavar="N", help="Of a survey,")
@click.option("--line-length", "line_m", type=POSITIVE, metavar="M", help="this long")
@click.option("--spacing", "spacing_m", type=POSITIVE, metavar="M", help="and this far apart.")
@click.option("--objects", type=click.IntRange(min=0), metavar="N", help="[default: 24]")
@click.option("--pipeline", is_flag=True, help="Add a pipeline across the survey.")
@click.option("--wreck", is_flag=True, help="Add a wreck of seven dipoles.")
@click.option("--swell", "swell_nt", type=Number(min=0), metavar="NT", help="Add sea waves.")
@click.option("--fix-rate", "fix_rate_hz", type=POSITIVE, metavar="HZ", help="Of the GPS.")
@click.option("--layback", "layback_m", type=Number(min=0), metavar="M", help="Tow the sensor.")
@click.option("--cut-turns", "turns_cut", is_flag=True, help="Record the lines alone.")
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
    survey: Preset | None,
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
    survey_flags = SurveyFlags.take(given)
    flags = SceneFlags(**given)
    scene: Scene | Survey
    blocks: Iterable[Samples]
    targets: Callable[[], Sequence[BaseModel]]
    with options_checked():
        if survey and onto:
            raise InputError("give --survey or --onto, not both")
        if survey:
            scene = survey_flags.over(survey, _base(Survey, scene_file, live=bool(pace)), flags)
            blocks, targets = _in_blocks(scene.samples()), scene.truth
        else:
            survey_flags.check_unused()
            base = _base(Scene, scene_file, live=bool(pace))
            scene, blocks, targets = _added_to(onto, base, flags) if onto else _alone(base, flags)
            _check(scene, line_format, to_file=bool(output or truth))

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
        _write_truth(truth, scene, targets(), onto)


def _announce(port: int) -> None:
    click.echo(f"Listening on 127.0.0.1:{port}; the first client starts the stream.", err=True)


def _base(kind: type[_Described], path: Path | None, *, live: bool) -> _Described:
    base = load_toml(kind, path, {}) if path else kind()
    if live and "start" not in base.model_fields_set:
        return base.model_copy(update={"start": datetime.now(UTC).replace(microsecond=0)})
    return base


def _check(scene: Scene, line_format: LineFormat, *, to_file: bool) -> None:
    if scene.duration_s is None and to_file:
        raise InputError("a scene without end can be streamed, but has no file and no truth file")
    if line_format == "g882" and scene.sensor.kind != "scalar":
        raise InputError(f"the format g882 carries one total field, not a {scene.sensor.kind}")


def _in_blocks(samples: Samples) -> Iterator[Samples]:
    return (samples[start : start + _BLOCK_ROWS] for start in range(0, len(samples), _BLOCK_ROWS))


def _alone(base: Scene, flags: SceneFlags) -> _Recording:
    scene = flags.over(base)
    return scene, scene.blocks(), scene.truth


def _added_to(path: Path, base: Scene, flags: SceneFlags) -> _Recording:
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


def _write_truth(
    path: Path, scene: Scene | Survey, targets: Sequence[BaseModel], onto: Path | None
) -> None:
    document = {
        "schema": 1,
        "targets": [truth.model_dump(mode="json") for truth in targets],
        "onto": onto and onto.name,
        "scene": scene.model_dump(mode="json"),
    }
    with writing(path) as stream:
        stream.write(json.dumps(document, indent=2) + "\n")
    click.echo(f"Targets: {len(targets)}, listed in {path}.", err=True)
