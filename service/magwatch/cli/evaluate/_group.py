"""The ``evaluate`` group, and the options and outputs that its experiments share."""

from collections.abc import Callable, Sequence
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from magwatch.cli._lab_options import COUNT, FILE, POSITIVE, options_checked, seed_option
from magwatch.lab.evaluation.report import Report
from magwatch.lab.evaluation.scoring import KINDS
from magwatch.lab.outputs import check_outputs, writing
from magwatch_adapters.errors import InputError

_Run = Callable[..., Report]
Option = Callable[[Any], Any]

MODE = click.Choice(sorted(KINDS))
SEEDS = click.option("--seeds", type=COUNT, default=1, help="So many, from --seed on.")
_PICTURES = (".png", ".svg", ".pdf")


@click.group("evaluate", context_settings={"show_default": True})
def command() -> None:
    """Measure detection performance."""


def experiment(name: str, *options: Option, plots: bool = False) -> Callable[[_Run], _Run]:
    """Makes a function that returns a report into a subcommand that prints and saves it."""

    def register(run: _Run) -> _Run:
        @wraps(run)
        def present(output: Path | None, plot: Path | None = None, **given: Any) -> None:
            values = [*given.values(), *given.get("files", ())]
            check_outputs([output, plot], [path for path in values if isinstance(path, Path)])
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


def several(flag: str, name: str, kind: click.ParamType[Any], default: Sequence[object]) -> Option:
    return click.option(flag, name, type=kind, multiple=True, default=default, help="Repeatable.")


def count(flag: str, default: int) -> Option:
    return click.option(flag, type=COUNT, default=default)


def hours(default: float) -> Option:
    return click.option("--hours", type=POSITIVE, default=default, help="Simulated, per case.")


def mode_option(default: str) -> Option:
    return click.option("--mode", type=MODE, default=default)


def per_hour(default: float) -> Option:
    return click.option("--false-alarms-per-hour", "per_hour", type=POSITIVE, default=default)
