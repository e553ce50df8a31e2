import pytest

from magwatch.messages import Status
from magwatch.runtime.condition import Condition


def status(state="watching", **others):
    return Status(sensor="tail", mode="scalar", state=state, reason=f"just {state}", **others)


def heard_at(*times_s, stale_after_s=None, **others):
    condition = Condition(status("warming"), rate_hz=None, stale_after_s=stale_after_s)
    for count, time_s in enumerate(times_s, start=1):
        condition.update(status(samples=count, **others), time_s)
    return condition


def test_three_silent_seconds_are_stale_with_the_source_problem():
    condition = heard_at(0.1, 0.2, statistic=3.0)
    assert condition.report(3.1, []).state == "watching"
    stale = condition.report(3.3, ["port is silent"])
    assert (stale.state, stale.reason) == ("stale", "samples have stopped; port is silent")
    assert stale.statistic is None


def test_source_that_never_speaks_is_stale():
    assert heard_at().report(4, []).reason == "no samples yet"


def test_source_that_sends_only_rubbish_is_stale_and_says_so():
    condition = heard_at(0.1, rejected={"checksum": 1})
    condition.update(status(samples=1, rejected={"checksum": 1, "fill": 40}), 3.9)
    assert condition.report(4, []).reason == "no usable samples (refused: fill)"


@pytest.mark.parametrize(
    "condition",
    [heard_at(10, 20, 30), heard_at(30, rate_hz=0.1), heard_at(30, stale_after_s=30)],
    ids=["batches", "slow instrument", "configured"],
)
def test_usual_pauses_are_not_stale(condition):
    assert condition.report(55, []).state == "watching"
    assert condition.report(65, []).state == "stale"


def test_one_long_outage_does_not_lengthen_the_limit():
    assert heard_at(0.1, 0.2, 0.3, 0.4, 1000).report(1004, []).state == "stale"


def test_busy_detector_is_first_excused_then_stale_then_stuck():
    condition = heard_at(1)
    condition.busy_since_s = 1.1
    assert condition.report(10, []).state == "watching"
    assert condition.report(20, []).reason == "the detector does not answer"
    assert (condition.is_stuck(20), condition.is_stuck(70)) == (False, True)


def test_shedding_degrades_for_a_while():
    condition = heard_at(1, rejected={"overload": 700})
    shedding = condition.report(2, [])
    assert (shedding.state, shedding.reason) == ("degraded", "overloaded: 700 samples shed")
    condition.update(status(samples=9, rejected={"overload": 700}), 40)
    assert condition.report(40, []).state == "watching"


def test_problem_while_warming_does_not_pass_for_watching():
    report = heard_at().report(1, ["the disk is full"])
    assert (report.state, report.reason) == ("warming", "just warming; the disk is full")
