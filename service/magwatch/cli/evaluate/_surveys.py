"""The experiments on whole simulated surveys."""

from typing import Any

import click

from magwatch.cli.evaluate._group import count, experiment, hours, per_hour, several
from magwatch.lab.evaluation import surveys
from magwatch.lab.evaluation.report import Report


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
