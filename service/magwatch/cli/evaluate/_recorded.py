"""The experiments on real noise."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from zlib import crc32

import click

from magwatch.cli._lab_options import COUNT, FILE, POSITIVE, Number
from magwatch.cli.evaluate._group import SEEDS, Option, experiment, mode_option, per_hour, several
from magwatch.lab.evaluation import airborne, recorded, stations
from magwatch.lab.evaluation.comparison import comparison
from magwatch.lab.evaluation.report import Report, progress
from magwatch_adapters.errors import InputError
from magwatch_adapters.joining.recorded import with_reference
from magwatch_adapters.recordings import Recording, read_recording
from magwatch_adapters.samples import Samples

_PEAKS_NT = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1, 1.6, 2.3, 3.2, 4.5, 6.4, 9.0)


def _geometry(
    speed_mps: float, range_m: tuple[float, float], target_range_m: tuple[float, float] | None
) -> tuple[Option, ...]:
    """The speed, and the ranges of the search and of the dipoles, with these defaults."""
    added = "Of the added dipoles." + ("" if target_range_m else "  [default: 1.25 MIN to 0.9 MAX]")
    span = partial(click.option, type=POSITIVE, nargs=2)
    return (
        click.option("--speed", "speed_mps", type=POSITIVE, default=speed_mps, metavar="M_S"),
        span("--range", "range_m", default=range_m, help="Searched."),
        span("--target-range", "target_range_m", default=target_range_m, help=added),
    )


_PASSES = (
    *_geometry(5.0, (20, 100), None),
    click.option("--targets-per-hour", type=Number(0.01, 3600), default=3.0),
)
_RECORDING = (
    click.argument("file", type=FILE),
    click.option("--reference", type=FILE, help="A distant sensor's recording of the same hours."),
    *_PASSES,
    per_hour(0.5),
)


@experiment(
    "recording",
    *_RECORDING,
    mode_option("scalar"),
    several("--peak", "peaks_nt", POSITIVE, (0.3, 0.5)),
    plots=True,
)
def _recording(peaks_nt: Sequence[float], **given: Any) -> Report:
    """False alarms on FILE, and Pd for dipoles added to it."""
    return _on_recording(recorded.added_targets, peaks_nt, **given)


@experiment("compare", *_RECORDING, several("--peak", "peaks_nt", POSITIVE, _PEAKS_NT), plots=True)
def _compare(peaks_nt: Sequence[float], **given: Any) -> Report:
    """magwatch beside basis functions and STA/LTA on FILE."""
    return _on_recording(comparison, peaks_nt, mode="scalar", **given)


@experiment(
    "stations",
    click.argument("files", type=FILE, nargs=-1, required=True),
    *_PASSES,
    mode_option("scalar"),
    several("--false-alarms-per-hour", "rates", POSITIVE, (0.5, 0.1)),
    click.option("--peak", "peak_nt", type=POSITIVE, default=0.3, metavar="NT"),
)
def _stations(
    files: Sequence[Path], rates: Sequence[float], peak_nt: float, seed: int, **given: Any
) -> Report:
    """False alarms and Pd on each of FILES, and pooled."""
    runs = []
    for file in progress(files, "recordings"):
        # Each recording gets dipoles of its own, whichever others are listed with it.
        own_seed = seed + crc32(file.name.encode())
        trial = _trial(file, None, per_hour=rates[0], seed=own_seed, **given)
        with _naming(file):
            runs += stations.counts(file.name, trial, rates, peak_nt)
    return stations.pooled(runs, peak_nt)


@experiment(
    "lines",
    click.argument("file", type=FILE),
    *_geometry(72.0, (70, 200), (80, 115)),
    click.option("--every", "every_s", type=Number(1, 1e6), default=45.0, metavar="S"),
    several("--peak", "peaks_nt", POSITIVE, (20, 50)),
    per_hour(5.0),
    click.option("--lines", "span", type=COUNT, nargs=2, metavar="FIRST LAST", help="From 1."),
    SEEDS,
)
def _lines(
    file: Path,
    span: tuple[int, int] | None,
    peaks_nt: Sequence[float],
    seed: int,
    seeds: int,
    **given: Any,
) -> Report:
    """Objects added to the survey lines in FILE, beside a peak picker."""
    samples = Samples.concatenate(Recording(file, speed_mps=given["speed_mps"]))
    with _naming(file):
        lines = airborne.lines_of(samples, given["speed_mps"])
        first, last = span or (1, len(lines))
        if not first <= last <= len(lines):
            raise InputError(f"--lines must lie within 1 and {len(lines)}, the lower first")
        chosen = airborne.Lines(lines[first - 1 : last], **given)
        return airborne.added_objects(chosen, peaks_nt, range(seed, seed + seeds))


def _on_recording(
    measure: Callable[[recorded.Trial, Sequence[float]], Report],
    peaks_nt: Sequence[float],
    file: Path,
    **given: Any,
) -> Report:
    trial = _trial(file, **given)
    with _naming(file):
        return measure(trial, peaks_nt)


def _trial(file: Path, reference: Path | None, **given: Any) -> recorded.Trial:
    blocks = read_recording(file)
    if reference:
        blocks = with_reference(blocks, read_recording(reference))
    near_m, far_m = given["range_m"]
    given["target_range_m"] = given["target_range_m"] or (
        min(1.25 * near_m, far_m),
        max(0.9 * far_m, near_m),
    )
    return recorded.Trial(Samples.concatenate(blocks), **given)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
