"""How long the command takes to start."""

import resource
import subprocess
import sys

from magwatch.lab.bench.processes import MAGWATCH
from magwatch.lab.bench.results import Figure, brief


def start_figures(*, rounds: int) -> list[Figure]:
    """The two take turns, and the least time of each counts."""
    commands = ([*MAGWATCH, "--help"], [sys.executable, "-c", "import numpy"])
    times_s = [[_cpu_s(command) for command in commands] for _ in range(rounds)]
    help_s, numpy_s = map(min, zip(*times_s, strict=True))
    return [
        Figure(
            name="help_against_numpy",
            measure="`magwatch --help` over importing NumPy",
            value=help_s / numpy_s,
            unit="×",
            at_most=2,
            note=f"{brief(1e3 * help_s)} ms against {brief(1e3 * numpy_s)} ms",
        )
    ]


def _cpu_s(command: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
