"""The experiments on simulated flights."""

from typing import Any

import click

from magwatch.cli._lab_options import DECIBELS, POSITIVE, Number
from magwatch.cli.evaluate._group import (
    MODE,
    count,
    experiment,
    hours,
    mode_option,
    per_hour,
    several,
)
from magwatch.lab.evaluation import aircraft, planning, simulated
from magwatch.lab.evaluation.report import Report
from magwatch.lab.evaluation.scoring import KINDS
from magwatch.lab.simulation import Noise, Scene, Sensor, Track

_LINEAR_MODES = ("scalar", "vector", "tensor")
_NOISES = several("--noise", "noises", click.Choice(list(simulated.NOISES)), [*simulated.NOISES])


@experiment(
    "range",
    click.option("--moment", "moment_am2", type=POSITIVE, required=True, metavar="AM2"),
    click.option("--noise", type=POSITIVE, required=True, help="Per sample: nT, or nT/m (tensor)."),
    per_hour(1.0),
    mode_option("scalar"),
    click.option("--speed", type=POSITIVE, default=90.0, metavar="M_S"),
    click.option("--rate", type=POSITIVE, default=10.0, metavar="HZ"),
    count("--passes", 100),
    plots=True,
)
def _range(noise: float, speed: float, rate: float, seed: int, mode: str, **given: Any) -> Report:
    """How far away a given moment is found."""
    sensor = Sensor(kind=KINDS[mode], rate_hz=rate)
    scene = Scene(sensor=sensor, track=Track(speed_mps=speed), noise=Noise(sigma=noise), seed=seed)
    return planning.detection_range(scene, mode=mode, **given)


@experiment(
    "pfa",
    several("--mode", "modes", MODE, sorted(KINDS)),
    _NOISES,
    click.option("--pfa", type=POSITIVE, default=1e-3),
    hours(20),
)
def _pfa(**given: Any) -> Report:
    """Windows over the threshold against pfa."""
    return simulated.window_rate(**given)


@experiment(
    "false-alarms",
    several("--mode", "modes", MODE, _LINEAR_MODES),
    _NOISES,
    per_hour(1.0),
    hours(200),
)
def _false_alarms(**given: Any) -> Report:
    """Alarms an hour against the number asked for."""
    return simulated.alarm_rate(**given)


@experiment(
    "sensitivity",
    several("--mode", "modes", MODE, _LINEAR_MODES),
    several("--energy", "energies_db", DECIBELS, (12, 13.5, 15, 16.5, 18)),
    per_hour(1.0),
    count("--passes", 300),
    plots=True,
)
def _sensitivity(**given: Any) -> Report:
    """Pd against signal energy, range and time unknown."""
    return simulated.sensitivity(**given)


@experiment(
    "accuracy",
    mode_option("vector"),
    several("--energy", "energies_db", DECIBELS, (30, 70)),
    count("--passes", 200),
)
def _accuracy(**given: Any) -> Report:
    """Errors of the estimates, and the delay of alarms."""
    return simulated.accuracy(**given)


@experiment("glitches", mode_option("scalar"), count("--count", 24), hours(4))
def _glitches(**given: Any) -> Report:
    """Targets among spikes, steps, gaps and fill values."""
    return simulated.glitches(**given)


@experiment(
    "aircraft",
    click.option("--peak", "peak_nt", type=POSITIVE, default=0.5, metavar="NT"),
    per_hour(1.0),
    count("--passes", 100),
)
def _aircraft(**given: Any) -> Report:
    """Compensation from one simulated flight, tried on another."""
    return aircraft.compensated_flight(**given)


@experiment(
    "rolling",
    several("--energy", "energies_db", DECIBELS, range(14, 31, 2)),
    click.option("--attitude-error", "error_deg", type=Number(0, 10), default=0.1, metavar="DEG"),
    click.option("--error-memory", "error_s", type=Number(0, 1e4), default=0.0, metavar="S"),
    count("--passes", 200),
    plots=True,
)
def _rolling(**given: Any) -> Report:
    """Mode vector against scalar on a rolling platform."""
    return simulated.rolling(**given)
