"""The benchmarks by name, each at its full and its quick size."""

from collections.abc import Callable, Collection
from functools import partial

from magwatch.lab.bench.broker import broker_name
from magwatch.lab.bench.contest import Case
from magwatch.lab.bench.core import core_figures
from magwatch.lab.bench.latency import latency_figures
from magwatch.lab.bench.load import many_sensor_figures, one_sensor_figures
from magwatch.lab.bench.replay import replay_figures, scaling_figures
from magwatch.lab.bench.results import Figure, Results, describe_machine

_Benchmark = Callable[[], list[Figure]]

_LIVE = {"live", "many", "latency"}


def benchmarks(*, quick: bool) -> dict[str, _Benchmark]:
    """In the order of the table."""
    windows, hours, seconds = (100, 0.5, 3) if quick else (1000, 10, 30)

    def core(case: Case) -> _Benchmark:
        return partial(core_figures, case, hours=0.2 if quick else 1, windows=windows)

    return {
        "modulus": core("modulus"),
        "vector": core("vector"),
        "vector-fixed": core("vector_fixed"),
        "replay": partial(replay_figures, hours=hours, windows=windows),
        "scaling": partial(scaling_figures, hours=hours),
        "live": partial(one_sensor_figures, seconds=seconds),
        "many": partial(many_sensor_figures, sensors=4 if quick else 16, seconds=seconds),
        "latency": partial(latency_figures, passes=5 if quick else 120),
    }


def run(names: Collection[str], *, quick: bool, on_start: Callable[[str], None]) -> Results:
    if _LIVE.intersection(names):
        broker_name()  # A missing broker should show now, not after minutes of other work.
    figures = []
    for name, benchmark in benchmarks(quick=quick).items():
        if name in names:
            on_start(name)
            figures += benchmark()
    return Results(machine=describe_machine(), quick=quick, figures=figures)
