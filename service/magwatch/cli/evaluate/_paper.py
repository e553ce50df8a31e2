"""The experiments on one window, as in the paper."""

from pathlib import Path
from typing import Any

import click

from magwatch.cli._lab_options import FILE, Number
from magwatch.cli.evaluate._group import count, experiment
from magwatch.lab.evaluation import angles, paper
from magwatch.lab.evaluation.published import read_published
from magwatch.lab.evaluation.report import Report


@experiment(
    "roc",
    click.option("--snr", "snr_db", type=Number(-100, 20), default=-26.0, metavar="DB"),
    count("--draws", 100_000),
    plots=True,
)
def _roc(**given: Any) -> Report:
    """The paper's ROC curves for vector, modulus and invariant1."""
    return paper.roc(**given)


@experiment(
    "snr",
    click.option("--compare", type=FILE, help="A CSV of pfa, snr_db, cone and other receivers."),
    count("--draws", 100_000),
    plots=True,
)
def _snr(compare: Path | None, **given: Any) -> Report:
    """The paper's Pd against SNR."""
    return paper.pd_against_snr(published=read_published(compare) if compare else None, **given)


@experiment("gain", count("--moments", 1000), count("--draws", 10_000), plots=True)
def _gain(**given: Any) -> Report:
    """The paper's histograms of the gain in Pd."""
    return paper.pd_gain(**given)


@experiment(
    "angles",
    count("--windows", 10_000),
    click.option("--step", "step_deg", type=Number(0.25, 45), default=1.0, metavar="DEG"),
)
def _angles(**given: Any) -> Report:
    """The angle search against brute force."""
    return angles.angle_search(**given)
