"""``magwatch replay`` as a whole process: start-up, parsing, learning and alarms included."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from magwatch.lab.bench import workload
from magwatch.lab.bench.processes import MAGWATCH, scratch, spent
from magwatch.lab.bench.results import BenchError, Figure, brief
from magwatch.lab.calibration import calibrate
from magwatch.lab.evaluation import seabed
from magwatch.lab.simulation import Aircraft, Fluxgate, Sensor, Track
from magwatch_adapters.samples import Samples

_FLIGHT = ("--speed", workload.SPEED_MPS, "--range", *workload.RANGE_M)
_MODES = ("scalar", "vector", "modulus")
_LONGER = 10
_SAME_MEMORY = 1.05
_LITTER_EVERY_S = 30


@dataclass(frozen=True)
class _Run:
    cpu_s: float
    peak_mb: float
    alarms: int

    def __str__(self) -> str:
        return f"{brief(self.cpu_s)} s, {self.alarms} alarms"


class _Recording:
    """A CSV file in a folder."""

    def __init__(self, folder: Path, blocks: Iterable[Samples]) -> None:
        self.path, self._rows = folder / "recording.csv", 0
        with self.path.open("wb") as file:
            for block in blocks:
                file.write(b"" if self._rows else workload.csv_header(block))
                file.write(workload.csv_lines(block))
                self._rows += len(block)

    def replay(self, *flags: object) -> _Run:
        summary = self.path.with_name("summary.json")
        command = [*MAGWATCH, "replay", self.path, "--summary", summary, *flags]
        cpu_s, peak_mb = spent(command, self.path.with_name("replay.log"))
        counts = json.loads(summary.read_text())
        if counts["samples"] != self._rows:
            raise BenchError(f"the replay took {counts['samples']} samples of {self._rows}")
        return _Run(cpu_s, peak_mb, counts["alarms"])


def replay_figures(*, hours: float, rounds: int) -> list[Figure]:
    """A triaxial flight in three modes, against a script that only loads and correlates it."""
    bare_s, runs = _flight(hours, rounds)
    passes = len(workload.flight(3600 * hours).truth())
    times = [
        Figure(
            name=f"replay_{mode}",
            measure=f"`replay` of {hours:g} h over a bare script, `{mode}`",
            value=run.cpu_s / bare_s,
            unit="×",
            at_most=3,
            note=f"{run} for {passes} passes; the script takes {brief(bare_s)} s",
        )
        for mode, run in runs.items()
    ]
    memory = Figure(
        name="replay_memory",
        measure=f"`replay` of {hours:g} h, peak memory",
        value=max(run.peak_mb for run in runs.values()),
        unit="MB",
        at_most=200,
    )
    return [*times, memory]


def scaling_figures(*, hours: float, rounds: int) -> list[Figure]:
    """The flight of ``hours`` in mode vector, against a tenth of it."""
    with scratch() as folder:
        recording = _Recording(folder, workload.flight(3600 * hours / _LONGER).blocks())
        (short,) = _quickest(rounds, partial(recording.replay, *_FLIGHT))
    long = _flight(hours, rounds)[1]["vector"]
    measure = f"`replay` of {hours:g} h over {hours / _LONGER:g} h"
    return [
        _ratio("scaling_time", f"{measure}, time", long, short, _LONGER + 1),
        Figure(
            name="scaling_memory",
            measure=f"{measure}, peak memory",
            value=long.peak_mb / short.peak_mb,
            unit="×",
            at_most=_SAME_MEMORY,
        ),
    ]


def litter_figures(*, hours: float, rounds: int) -> list[Figure]:
    """A seabed with an object every 30 s, against the same noise without them."""
    tow, duration_s = seabed.Tow(drift="slow"), 3600 * hours
    objects = seabed.litter(_LITTER_EVERY_S, 0, duration_s, np.random.default_rng(0))
    flags = ("--speed", seabed.SPEED_MPS, "--range", *tow.range_m)
    with scratch() as one, scratch() as other:
        bed = _Recording(one, [tow.over(objects, duration_s).samples])
        sea = _Recording(other, [tow.over([], duration_s).samples])
        littered, empty = _quickest(rounds, *(partial(each.replay, *flags) for each in (bed, sea)))
    measure = f"{hours:g} h of seabed with {len(objects)} objects over empty sea"
    return [_ratio("litter", measure, littered, empty, 5)]


def survey_figures(*, lines: int, rounds: int) -> list[Figure]:
    """A survey with contacts and coverage: against the same without, and ten times as long."""
    small, large = workload.survey(lines), workload.survey(_LONGER * lines)
    with scratch() as folder:
        flags, mapping = ("--range", *small.range_m), _mapping_flags(folder)
        replay = partial(_Recording(folder, [small.samples()]).replay, *flags)
        plain, mapped = _quickest(rounds, replay, partial(replay, *mapping))
        longer = _Recording(folder, [large.samples()]).replay(*flags, *mapping)
    measure = f"A survey of {lines} lines with contacts and coverage over one without"
    return [
        _ratio("survey", measure, mapped, plain, 3),
        _ratio("survey_scaling", f"That survey with {large.lines} lines", longer, mapped, 12),
    ]


def compensation_figures(*, hours: float) -> list[Figure]:
    """An aircraft in rough air with its calibration, against the same flight free of its field."""
    clean = workload.flight(3600 * hours).model_copy(
        update={"sensor": Sensor(fluxgate=Fluxgate()), "track": Track(sway_deg=(5, 3, 3))}
    )
    magnetic = clean.model_copy(update={"aircraft": Aircraft.random()})
    box = magnetic.model_copy(
        update={"track": Track.calibration_box(), "duration_s": 600, "targets": (), "seed": 1}
    )
    with scratch() as folder:
        calibration = folder / "calibration.json"
        calibration.write_text(calibrate(box.samples()).compensation.model_dump_json())
        flags = (*_FLIGHT, "--kind", "scalar")
        plain = _Recording(folder, clean.blocks()).replay(*flags)
        compensated = _Recording(folder, magnetic.blocks()).replay(
            *flags, "--compensation", calibration
        )
    measure = f"{hours:g} h with compensation over a flight that needs none"
    return [_ratio("compensation", measure, compensated, plain, None)]


def import_everything() -> None:
    """Runs each kind of process once, so that none is later charged for compiling its modules."""
    with scratch() as folder:
        survey = workload.survey(2)
        recording = _Recording(folder, [survey.samples()])
        recording.replay("--range", *survey.range_m, *_mapping_flags(folder))
        _bare_script(recording.path)


@cache
def _flight(hours: float, rounds: int) -> tuple[float, dict[str, _Run]]:
    """The bare script's seconds, and each mode's run."""
    with scratch() as folder:
        recording = _Recording(folder, workload.flight(3600 * hours).blocks())
        modes = (partial(recording.replay, *_FLIGHT, "--mode", mode) for mode in _MODES)
        bare, *runs = _quickest(rounds, partial(_bare_script, recording.path), *modes)
    return bare.cpu_s, dict(zip(_MODES, runs, strict=True))


def _quickest(rounds: int, *sides: Callable[[], _Run]) -> list[_Run]:
    """The quickest run of each side, as they take turns. Other work only ever slows a run."""
    turns = [[side() for side in sides] for _ in range(rounds)]
    return [min(runs, key=lambda run: run.cpu_s) for runs in zip(*turns, strict=True)]


def _bare_script(recording: Path) -> _Run:
    scales = [range_m / workload.SPEED_MPS * workload.RATE_HZ for range_m in workload.RANGE_M]
    command = [sys.executable, "-P", Path(__file__).with_name("bare_script.py"), recording, *scales]
    return _Run(*spent(command, recording.with_name("script.log")), alarms=0)


def _mapping_flags(folder: Path) -> Sequence[object]:
    outputs = ("--contacts", folder / "contacts.geojson", "--coverage", folder / "coverage.geojson")
    return ("--height", 5, "--target-moment", 3, *outputs)


def _ratio(name: str, measure: str, run: _Run, against: _Run, at_most: float | None) -> Figure:
    value, note = run.cpu_s / against.cpu_s, f"{run}; against {against}"
    return Figure(name=name, measure=measure, value=value, unit="×", at_most=at_most, note=note)
