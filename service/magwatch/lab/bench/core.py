"""The detection core's time against the paper's recipe and against a bare correlation."""

import time
from collections.abc import Callable
from functools import partial

from magwatch.lab.bench.contest import Case, Contest
from magwatch.lab.bench.results import Figure, brief

_LABELS: dict[Case, str] = {
    "modulus": "`modulus`",
    "vector": "`vector`",
    "vector_fixed": "`vector` on a fixed platform",
}
_ROUNDS = 3
_REFIT_ROWS = 3000
"""From one refit to the next: the most rows that the detector gives the core in one call."""


def core_figures(case: Case, *, hours: float, windows: int) -> list[Figure]:
    """The core and the floor search ``hours`` of rows; the recipe, so many of their ``windows``."""
    contest = Contest(case, hours)
    agreement = contest.check(windows // 4)
    sample = contest.draw(windows)
    seconds = _least_cpu_s(
        core=contest.core,
        floor=contest.floor,
        recipe=partial(contest.recipe, sample),
        in_runs=partial(contest.core, run=_REFIT_ROWS),
        unscreened=partial(contest.core, screened=False),
        unpooled=partial(contest.core, contest.unpooled(strided=True)),
        every_row=partial(contest.core, contest.unpooled(strided=False), run=_REFIT_ROWS),
    )
    window_s = seconds["recipe"] / len(sample)
    faster = {side: window_s * len(contest.windows) / each for side, each in seconds.items()}
    slower = {side: each / seconds["floor"] for side, each in seconds.items()}
    return [
        Figure(
            name=f"{case}_against_recipe",
            measure=f"Core faster than the recipe, {_LABELS[case]}",
            value=faster["core"],
            unit="×",
            at_least=100,
            note=f"{brief(faster['in_runs'])} × in short runs, {brief(faster['unscreened'])} ×"
            f" unscreened. The recipe takes {brief(1e6 * window_s)} µs a window, and ended on a"
            f" lower peak in {agreement.local_maxima} of {agreement.windows}",
        ),
        Figure(
            name=f"{case}_against_floor",
            measure=f"Core time over the floor's, {_LABELS[case]}",
            value=slower["core"],
            unit="×",
            at_most=5,
            note=f"{brief(slower['in_runs'])} × in short runs, {brief(slower['unpooled'])} ×"
            f" unpooled, {brief(slower['every_row'])} × at every row. The floor takes"
            f" {brief(1e3 * seconds['floor'] / hours)} ms for an hour of data",
        ),
    ]


def recipe_s_per_hour(windows: int) -> float:
    """What the ``vector`` recipe would take over the windows that the core tests in an hour."""
    contest = Contest("vector", hours=1)
    sample = contest.draw(windows)
    seconds = _least_cpu_s(recipe=partial(contest.recipe, sample))["recipe"]
    return seconds * len(contest.windows) / len(sample)


def _least_cpu_s(**sides: Callable[[], object]) -> dict[str, float]:
    """The sides take turns, so that a busy spell of the machine falls on all alike."""
    least = dict.fromkeys(sides, float("inf"))
    for _ in range(_ROUNDS):
        for name, side in sides.items():
            began = time.thread_time()
            side()
            least[name] = min(least[name], time.thread_time() - began)
    return least
