"""The experiments on whole simulated surveys."""

from typing import Any

import click

from magwatch.cli.evaluate._group import count, experiment, hours, per_hour, several
from magwatch.lab.evaluation import contacts, surveys
from magwatch.lab.evaluation.report import Report
from magwatch.lab.simulation import PRESETS

_SCENES = several("--scene", "presets", click.Choice(list(PRESETS)), list(PRESETS))


@experiment(
    "surveys",
    several("--case", "cases", click.Choice(list(surveys.CASES)), ("boat", "drone", "aircraft")),
    hours(10),
    count("--seeds", 10),
    per_hour(1.0),
)
def _surveys(**given: Any) -> Report:
    """False alarms, time watched and objects found on whole surveys."""
    return surveys.surveys(**given)


@experiment("short-lines", count("--seeds", 50), per_hour(1.0))
def _short_lines(**given: Any) -> Report:
    """Two objects on a line of two minutes."""
    return surveys.short_lines(**given)


@experiment(
    "contacts",
    _SCENES,
    per_hour(1.0),
    count("--seeds", 5),
    click.option("--peer/--no-peer", help="Beside Euler deconvolution; needs magwatch[peers]."),
)
def _contacts(**given: Any) -> Report:
    """Contacts against the objects of a survey: place, depth and moment."""
    return contacts.contacts(**given)


@experiment("coverage", _SCENES, per_hour(1.0), count("--seeds", 5))
def _coverage(**given: Any) -> Report:
    """Objects found inside and outside the ground reported as covered."""
    return contacts.coverage(**given)
