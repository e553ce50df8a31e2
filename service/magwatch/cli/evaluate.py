"""``magwatch evaluate``: one subcommand for each experiment."""

from collections.abc import Callable, Sequence
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from magwatch.cli._lab_options import (
    COUNT,
    DECIBELS,
    FILE,
    POSITIVE,
    Number,
    options_checked,
    seed_option,
)
from magwatch.lab.evaluation import aircraft, angles, paper, planning, recorded, simulated
from magwatch.lab.evaluation.published import read_published
from magwatch.lab.evaluation.report import Report
from magwatch.lab.evaluation.scoring import KINDS
from magwatch.lab.outputs import check_outputs, writing
from magwatch.lab.simulation import Noise, Scene, Sensor, Track
from magwatch_adapters.errors import InputError
from magwatch_adapters.joining.recorded import with_reference
from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples

_Run = Callable[..., Report]
_Option = Callable[[Any], Any]

_MODE = click.Choice(sorted(KINDS))
_LINEAR_MODES = ("scalar", "vector", "tensor")
_PEAKS_NT = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1, 1.6, 2.3, 3.2, 4.5, 6.4, 9.0)
_PICTURES = (".png", ".svg", ".pdf")


@click.group("evaluate", context_settings={"show_default": True})
def command() -> None:
    """Measure detection performance."""


def _experiment(name: str, *options: _Option, plots: bool = False) -> Callable[[_Run], _Run]:
    """Makes a function that returns a report into a subcommand that prints and saves it."""

    def register(run: _Run) -> _Run:
        @wraps(run)
        def present(output: Path | None, plot: Path | None = None, **given: Any) -> None:
            check_outputs(
                [output, plot], [path for path in given.values() if isinstance(path, Path)]
            )
            if plot and not find_spec("matplotlib"):
                raise InputError("--plot needs matplotlib: install magwatch[plot]")
            if plot and plot.suffix.lower() not in _PICTURES:
                raise InputError(f"{plot}: the name must end in one of {', '.join(_PICTURES)}")
            with options_checked():
                report = run(**given)
            _deliver(report, output, plot)

        shared = [seed_option, click.option("--output", "-o", type=FILE, help="Results as JSON.")]
        if plots:
            shared.append(click.option("--plot", type=FILE, help="The curves as PNG, SVG or PDF."))
        for option in reversed([*options, *shared]):
            present = option(present)
        command.command(name)(present)
        return run

    return register


def _deliver(report: Report, output: Path | None, plot: Path | None) -> None:
    click.echo(report.text())
    if output:
        with writing(output) as stream:
            stream.write(report.model_dump_json(indent=2) + "\n")
    if plot:
        from magwatch.lab.evaluation.plots import draw

        draw(report, plot)


def _several(
    flag: str, name: str, kind: click.ParamType[Any], default: Sequence[object]
) -> _Option:
    return click.option(flag, name, type=kind, multiple=True, default=default, help="Repeatable.")


def _count(flag: str, default: int) -> _Option:
    return click.option(flag, type=COUNT, default=default)


def _hours(default: float) -> _Option:
    return click.option("--hours", type=POSITIVE, default=default, help="Simulated, per case.")


def _mode(default: str) -> _Option:
    return click.option("--mode", type=_MODE, default=default)


def _per_hour(default: float) -> _Option:
    return click.option("--false-alarms-per-hour", "per_hour", type=POSITIVE, default=default)


_NOISES = _several("--noise", "noises", click.Choice(list(simulated.NOISES)), [*simulated.NOISES])
_RECORDING = (
    click.argument("file", type=FILE),
    click.option("--reference", type=FILE, help="A distant sensor's recording of the same hours."),
    click.option("--speed", "speed_mps", type=POSITIVE, default=5.0, metavar="M_S"),
    click.option("--range", "range_m", type=POSITIVE, nargs=2, default=(20, 100), help="Searched."),
    click.option(
        "--target-range",
        "target_range_m",
        type=POSITIVE,
        nargs=2,
        help="Of the added dipoles.  [default: 1.25 MIN to 0.9 MAX]",
    ),
    click.option("--targets-per-hour", type=Number(0.01, 3600), default=3.0),
    _per_hour(0.5),
)


@_experiment(
    "roc",
    click.option("--snr", "snr_db", type=Number(-100, 20), default=-26.0, metavar="DB"),
    _count("--draws", 100_000),
    plots=True,
)
def _roc(**given: Any) -> Report:
    """The paper's ROC curves for vector, modulus and invariant1."""
    return paper.roc(**given)


@_experiment(
    "snr",
    click.option("--compare", type=FILE, help="A CSV of pfa, snr_db, cone and other receivers."),
    _count("--draws", 100_000),
    plots=True,
)
def _snr(compare: Path | None, **given: Any) -> Report:
    """The paper's Pd against SNR."""
    return paper.pd_against_snr(published=read_published(compare) if compare else None, **given)


@_experiment("gain", _count("--moments", 1000), _count("--draws", 10_000), plots=True)
def _gain(**given: Any) -> Report:
    """The paper's histograms of the gain in Pd."""
    return paper.pd_gain(**given)


@_experiment(
    "angles",
    _count("--windows", 10_000),
    click.option("--step", "step_deg", type=Number(0.25, 45), default=1.0, metavar="DEG"),
)
def _angles(**given: Any) -> Report:
    """The angle search against brute force."""
    return angles.angle_search(**given)


@_experiment(
    "range",
    click.option("--moment", "moment_am2", type=POSITIVE, required=True, metavar="AM2"),
    click.option("--noise", type=POSITIVE, required=True, help="Per sample: nT, or nT/m (tensor)."),
    _per_hour(1.0),
    _mode("scalar"),
    click.option("--speed", type=POSITIVE, default=90.0, metavar="M_S"),
    click.option("--rate", type=POSITIVE, default=10.0, metavar="HZ"),
    _count("--passes", 100),
    plots=True,
)
def _range(noise: float, speed: float, rate: float, seed: int, mode: str, **given: Any) -> Report:
    """How far away a given moment is found."""
    sensor = Sensor(kind=KINDS[mode], rate_hz=rate)
    scene = Scene(sensor=sensor, track=Track(speed_mps=speed), noise=Noise(sigma=noise), seed=seed)
    return planning.detection_range(scene, mode=mode, **given)


@_experiment(
    "pfa",
    _several("--mode", "modes", _MODE, sorted(KINDS)),
    _NOISES,
    click.option("--pfa", type=POSITIVE, default=1e-3),
    _hours(20),
)
def _pfa(**given: Any) -> Report:
    """Windows over the threshold against pfa."""
    return simulated.window_rate(**given)


@_experiment(
    "false-alarms",
    _several("--mode", "modes", _MODE, _LINEAR_MODES),
    _NOISES,
    _per_hour(1.0),
    _hours(200),
)
def _false_alarms(**given: Any) -> Report:
    """Alarms an hour against the number asked for."""
    return simulated.alarm_rate(**given)


@_experiment(
    "sensitivity",
    _several("--mode", "modes", _MODE, _LINEAR_MODES),
    _several("--energy", "energies_db", DECIBELS, (12, 13.5, 15, 16.5, 18)),
    _per_hour(1.0),
    _count("--passes", 300),
    plots=True,
)
def _sensitivity(**given: Any) -> Report:
    """Pd against signal energy, range and time unknown."""
    return simulated.sensitivity(**given)


@_experiment(
    "accuracy",
    _mode("vector"),
    _several("--energy", "energies_db", DECIBELS, (30, 70)),
    _count("--passes", 200),
)
def _accuracy(**given: Any) -> Report:
    """Errors of the estimates, and the delay of alarms."""
    return simulated.accuracy(**given)


@_experiment("glitches", _mode("scalar"), _count("--count", 24), _hours(4))
def _glitches(**given: Any) -> Report:
    """Targets among spikes, steps, gaps and fill values."""
    return simulated.glitches(**given)


@_experiment(
    "aircraft",
    click.option("--peak", "peak_nt", type=POSITIVE, default=0.5, metavar="NT"),
    _per_hour(1.0),
    _count("--passes", 100),
)
def _aircraft(**given: Any) -> Report:
    """Compensation from one simulated flight, tried on another."""
    return aircraft.compensated_flight(**given)


@_experiment(
    "rolling",
    _several("--energy", "energies_db", DECIBELS, range(14, 31, 2)),
    click.option("--attitude-error", "error_deg", type=Number(0, 10), default=0.1, metavar="DEG"),
    click.option("--error-memory", "error_s", type=Number(0, 1e4), default=0.0, metavar="S"),
    _count("--passes", 200),
    plots=True,
)
def _rolling(**given: Any) -> Report:
    """Mode vector against scalar on a rolling platform."""
    return simulated.rolling(**given)


@_experiment(
    "recording",
    *_RECORDING,
    _mode("scalar"),
    _several("--peak", "peaks_nt", POSITIVE, (0.3, 0.5)),
    plots=True,
)
def _recording(peaks_nt: Sequence[float], **given: Any) -> Report:
    """False alarms on FILE, and Pd for dipoles added to it."""
    return _on_recording(recorded.added_targets, peaks_nt, **given)


@_experiment(
    "compare", *_RECORDING, _several("--peak", "peaks_nt", POSITIVE, _PEAKS_NT), plots=True
)
def _compare(peaks_nt: Sequence[float], **given: Any) -> Report:
    """magwatch beside basis functions and STA/LTA on FILE."""
    # Imported late: the peers load scipy.signal, which would slow every --help.
    from magwatch.lab.evaluation.comparison import comparison

    return _on_recording(comparison, peaks_nt, mode="scalar", **given)


def _on_recording(
    experiment: Callable[[recorded.Trial, Sequence[float]], Report],
    peaks_nt: Sequence[float],
    file: Path,
    reference: Path | None,
    **given: Any,
) -> Report:
    blocks = read_recording(file)
    if reference:
        blocks = with_reference(blocks, read_recording(reference))
    near_m, far_m = given["range_m"]
    given["target_range_m"] = given["target_range_m"] or (
        min(1.25 * near_m, far_m),
        max(0.9 * far_m, near_m),
    )
    trial = recorded.Trial(Samples.concatenate(blocks), **given)
    try:
        return experiment(trial, peaks_nt)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
