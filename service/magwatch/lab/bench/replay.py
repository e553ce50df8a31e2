"""``magwatch replay`` as a whole process: start-up, parsing, learning and alarms included."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from magwatch.lab.bench import workload
from magwatch.lab.bench.core import recipe_s_per_hour
from magwatch.lab.bench.processes import MAGWATCH, running
from magwatch.lab.bench.results import BenchError, Figure, brief

_LONGER = 10
_SAME_MEMORY = 1.05


@dataclass(frozen=True)
class _Run:
    cpu_s: float
    peak_mb: float
    alarms: int
    passes: int

    def __str__(self) -> str:
        return f"{brief(self.cpu_s)} s, {self.alarms} alarms for {self.passes} passes"


def replay_figures(*, hours: float, windows: int) -> list[Figure]:
    """The recipe is timed on so many ``windows``, and charged for nothing else."""
    recipe_s, run = hours * recipe_s_per_hour(windows), _replay(hours)
    return [
        Figure(
            name="replay_against_recipe",
            measure=f"`replay` of {hours:g} h faster than the recipe",
            value=recipe_s / run.cpu_s,
            unit="×",
            at_least=15,
            note=f"{run}; the recipe would take {brief(recipe_s)} s",
        ),
        Figure(
            name="replay_memory",
            measure=f"`replay` of {hours:g} h, peak memory",
            value=run.peak_mb,
            unit="MB",
            at_most=200,
        ),
    ]


def scaling_figures(*, hours: float) -> list[Figure]:
    """A recording ten times as long, against one of ``hours``."""
    short, long = _replay(hours), _replay(_LONGER * hours)
    measure = f"`replay` of {_LONGER * hours:g} h over {hours:g} h"
    return [
        Figure(
            name="scaling_time",
            measure=f"{measure}, time",
            value=long.cpu_s / short.cpu_s,
            unit="×",
            at_most=_LONGER + 1,
            note=str(long),
        ),
        Figure(
            name="scaling_memory",
            measure=f"{measure}, peak memory",
            value=long.peak_mb / short.peak_mb,
            unit="×",
            at_most=_SAME_MEMORY,
            note=f"{brief(long.peak_mb)} MB",
        ),
    ]


@cache
def _replay(hours: float) -> _Run:
    scene, written = workload.flight(3600 * hours), 0
    with TemporaryDirectory(prefix="magwatch-bench-") as name:
        recording, summary = Path(name, "flight.csv"), Path(name, "summary.json")
        with recording.open("wb") as file:
            file.write(workload.CSV_HEADER)
            for block in workload.as_logged(scene):
                file.write(workload.csv_lines(block))
                written += len(block)
        task = ["--speed", workload.SPEED_MPS, "--range", *workload.RANGE_M, "--summary", summary]
        with running([*MAGWATCH, "replay", recording, *task], Path(name, "replay.log")) as child:
            cpu_s, peak_mb = child.finish()
        counts = json.loads(summary.read_text())
    if counts["samples"] != written:
        raise BenchError(f"the replay took {counts['samples']} samples of {written}")
    return _Run(cpu_s, peak_mb, counts["alarms"], len(scene.truth()))
