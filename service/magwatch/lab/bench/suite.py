"""The benchmarks by name, each at its full and its quick size."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from unittest.mock import patch

from magwatch.lab.bench import replay
from magwatch.lab.bench.broker import broker_name
from magwatch.lab.bench.contest import Case
from magwatch.lab.bench.core import core_figures
from magwatch.lab.bench.latency import latency_figures
from magwatch.lab.bench.load import many_sensor_figures, one_sensor_figures
from magwatch.lab.bench.processes import scratch
from magwatch.lab.bench.results import BenchError, Figure, Results, describe_machine
from magwatch.lab.bench.start import start_figures

_Benchmark = Callable[[], list[Figure]]

_CORES: dict[str, Case] = {"modulus": "modulus", "vector": "vector", "vector-fixed": "vector_fixed"}
_LIVE = {"live", "many", "latency"}


def benchmarks(*, quick: bool) -> dict[str, _Benchmark]:
    """In the order of the table."""
    long_h, short_h, seconds, rounds = (0.25, 0.1, 3, 1) if quick else (20, 2, 20, 5)
    core = partial(core_figures, hours=0.2 if quick else 1, windows=100 if quick else 600)
    return {
        "start": partial(start_figures, rounds=rounds),
        "replay": partial(replay.replay_figures, hours=long_h, rounds=rounds),
        "scaling": partial(replay.scaling_figures, hours=long_h, rounds=rounds),
        "litter": partial(replay.litter_figures, hours=short_h, rounds=rounds),
        "survey": partial(replay.survey_figures, lines=2 if quick else 8, rounds=rounds),
        "compensation": partial(replay.compensation_figures, hours=2 * short_h),
        "live": partial(one_sensor_figures, seconds=seconds),
        "many": partial(many_sensor_figures, sensors=4 if quick else 32, seconds=seconds),
        "latency": partial(latency_figures, lines=3 if quick else 64),
        **{name: partial(core, case) for name, case in _CORES.items()},
    }


def run(names: Collection[str], *, quick: bool, on_start: Callable[[str], None]) -> Results:
    if _LIVE.intersection(names):
        broker_name()  # A missing broker should show now, not after minutes of other work.
    figures, failures = [], {}
    with nullcontext() if quick or _CORES.keys() >= {*names} else _compiled_modules():
        for name, benchmark in benchmarks(quick=quick).items():
            if name in names:
                on_start(name)
                try:
                    figures += benchmark()
                except (BenchError, OSError) as error:
                    failures[name] = str(error)
    return Results(machine=describe_machine(), quick=quick, figures=figures, failures=failures)


@contextmanager
def _compiled_modules() -> Iterator[None]:
    """Gives child processes a cache of bytecode, which an installation may lack or forbid."""
    with (
        scratch() as folder,
        patch.dict(os.environ, PYTHONPYCACHEPREFIX=str(folder), PYTHONDONTWRITEBYTECODE=""),
    ):
        replay.import_everything()
        yield
