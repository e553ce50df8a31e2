"""The detection core's time against the paper's recipe and against a bare correlation."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from magwatch.detector import Detector
from magwatch.lab.bench import workload
from magwatch.lab.bench.contest import Case, Contest
from magwatch.lab.bench.results import Figure, brief
from magwatch.messages import Trace

_LABELS: dict[Case, str] = {
    "modulus": "`modulus`",
    "vector": "`vector`",
    "vector_fixed": "`vector` on a fixed platform",
}
_ROUNDS = 3


def core_figures(case: Case, *, hours: float, windows: int) -> list[Figure]:
    """The core and the floor search ``hours`` of rows; the recipe, so many of their ``windows``."""
    contest = Contest(case, hours)
    agreement = contest.check(windows // 4)
    sample, runs = contest.draw(windows), detector_runs(case, hours)
    seconds = _least_cpu_s(
        core=partial(contest.core, runs),
        floor=contest.floor,
        recipe=partial(contest.recipe, sample),
    )
    window_s = seconds["recipe"] / len(sample)
    return [
        Figure(
            name=f"{case}_against_recipe",
            measure=f"Core faster than the recipe, {_LABELS[case]}",
            value=window_s * len(contest.windows) / seconds["core"],
            unit="×",
            at_least=100,
            note=f"The recipe takes {brief(1e6 * window_s)} µs a window, and ended on a lower"
            f" peak in {agreement.local_maxima} of {agreement.windows}",
        ),
        Figure(
            name=f"{case}_against_floor",
            measure=f"Core time over the floor's, {_LABELS[case]}",
            value=seconds["core"] / seconds["floor"],
            unit="×",
            at_most=5,
            note=f"The core takes {brief(1e3 * seconds['core'] / hours)} ms for an hour of data,"
            f" in runs of {np.mean(runs):.0f} rows on average",
        ),
    ]


def detector_runs(case: Case, hours: float) -> list[int]:
    """The rows that the detector scans at a time, in a replay of so many hours after its warm-up.

    A run ends wherever a pass is fitted or the noise model learns, and each gives one trace.
    """
    scene = workload.flight(workload.WARM_UP_S + 3600 * hours)
    keys = {"platform": "fixed"} if case == "vector_fixed" else {"mode": case}
    traces: list[Trace] = []
    Detector(scene.settings(workload.RANGE_M, **keys), on_trace=traces.append).feed(scene.samples())
    ends_s = np.array([trace.time[-1] for trace in traces]) - scene.start.timestamp()
    rows = np.diff(ends_s[ends_s > workload.WARM_UP_S]) * workload.RATE_HZ
    return [round(each) for each in rows]


def _least_cpu_s(**sides: Callable[[], object]) -> dict[str, float]:
    """The sides take turns, so that a busy spell of the machine falls on all alike."""
    least = dict.fromkeys(sides, float("inf"))
    for _ in range(_ROUNDS):
        for name, side in sides.items():
            began = time.thread_time()
            side()
            least[name] = min(least[name], time.thread_time() - began)
    return least
