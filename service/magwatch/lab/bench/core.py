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


def core_figures(case: Case, *, hours: float, windows: int) -> list[Figure]:
    """The core and the floor search ``hours`` of rows; the recipe, so many of their ``windows``."""
    contest = Contest(case, hours)
    agreement = contest.check(windows // 4)
    sample = contest.draw(windows)
    seconds = _least_cpu_s(
        core=contest.core,
        floor=contest.floor,
        recipe=partial(contest.recipe, sample),
        unscreened=partial(contest.core, screened=False),
        unpooled=partial(contest.core, contest.unpooled(strided=True)),
        every_row=partial(contest.core, contest.unpooled(strided=False)),
    )
    core_s, window_s = seconds["core"] / len(contest.windows), seconds["recipe"] / len(sample)
    against_floor = {name: brief(each / seconds["floor"]) for name, each in seconds.items()}
    return [
        Figure(
            name=f"{case}_against_recipe",
            measure=f"Core faster than the recipe, {_LABELS[case]}",
            value=window_s / core_s,
            unit="×",
            at_least=100,
            note=f"{brief(1e6 * core_s)} against {brief(1e6 * window_s)} µs a window;"
            f" {brief(window_s * len(contest.windows) / seconds['unscreened'])} × without the"
            f" screen. The recipe ended on a lower peak in {agreement.local_maxima} of"
            f" {agreement.windows} windows",
        ),
        Figure(
            name=f"{case}_against_floor",
            measure=f"Core time over the floor's, {_LABELS[case]}",
            value=seconds["core"] / seconds["floor"],
            unit="×",
            at_most=5,
            note=f"{brief(1e3 * seconds['core'] / hours)} against"
            f" {brief(1e3 * seconds['floor'] / hours)} ms an hour of data;"
            f" {against_floor['unpooled']} × without pooling,"
            f" {against_floor['every_row']} × without striding too",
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
