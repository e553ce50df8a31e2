"""The experiments on a simulated seabed with many objects."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import click

from magwatch.cli._lab_options import DECIBELS, POSITIVE, Number
from magwatch.cli.evaluate._group import SEEDS, Option, count, experiment, per_hour, several
from magwatch.lab.evaluation import crowded, delay
from magwatch.lab.evaluation.report import Report
from magwatch.lab.evaluation.seabed import DRIFTS, Tow


def _tow_options(modes: Sequence[str], drifts: Sequence[str]) -> list[Option]:
    return [
        several("--mode", "modes", click.Choice(["scalar", "vector"]), modes),
        several("--drift", "drifts", click.Choice(DRIFTS), drifts),
        click.option(
            "--range", "range_m", type=POSITIVE, nargs=2, default=Tow.range_m, help="Searched."
        ),
        per_hour(Tow.per_hour),
        SEEDS,
    ]


def _on_tows(
    measure: Callable[..., Report],
    modes: Sequence[str],
    drifts: Sequence[str],
    range_m: tuple[float, float],
    per_hour: float,
    seed: int,
    seeds: int,
    **given: Any,
) -> Report:
    cases = product(modes, drifts, range(seed, seed + seeds))
    tows = [Tow(mode, drift, range_m, per_hour, seed) for mode, drift, seed in cases]
    return measure(tows, **given)


@experiment(
    "seabed",
    *_tow_options(["scalar", "vector"], ["none", "slow"]),
    several("--every", "spacings_s", Number(1, 60), (30, 15)),
    click.option("--minutes", type=Number(1, 1e4), default=30.0, help="Simulated, per case."),
)
def _seabed(**given: Any) -> Report:
    """A littered seabed, beside a peak picker."""
    return _on_tows(crowded.littered, **given)


@experiment(
    "pairs",
    *_tow_options(["scalar", "vector"], ["slow"]),
    several("--apart", "aparts", Number(0.1, 100), (4,)),
    count("--count", 20),
)
def _pairs(**given: Any) -> Report:
    """Pairs of objects a few ranges apart."""
    return _on_tows(crowded.pairs, **given)


@experiment(
    "wreck",
    *_tow_options(["scalar", "vector"], ["slow"]),
    click.option("--wreck", "wreck_nt", type=POSITIVE, default=800.0, metavar="NT"),
    click.option("--peak", "peak_nt", type=POSITIVE, default=4.0, metavar="NT"),
    click.option("--after", "after_s", type=Number(1, 1e4), default=80.0, metavar="S"),
    count("--count", 20),
)
def _wreck(**given: Any) -> Report:
    """A small object soon after a wreck."""
    return _on_tows(crowded.behind_wrecks, **given)


@experiment(
    "delay",
    *_tow_options(["scalar"], ["slow"]),
    several("--after", "preludes", click.Choice(delay.PRELUDES), delay.PRELUDES),
    several("--energy", "energies_db", DECIBELS, (40, 70, 100)),
    count("--passes", 10),
)
def _delay(**given: Any) -> Report:
    """How soon a strong pass is raised, whatever came before."""
    return _on_tows(delay.delays, **given)
