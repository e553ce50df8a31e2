"""Short forms of the fault run and the soak."""

from benchmarks.fault_run import run_faults
from benchmarks.soak import soak
from tests.support.broker import needs_mosquitto


@needs_mosquitto
def test_one_fault_of_each_kind_loses_no_alarm(tmp_path):
    figures = run_faults(tmp_path, count=4, seed=4)
    assert figures["passes_reported"] >= 2
    assert not any(figures["failures"].values()), figures


def test_an_hour_at_full_speed_lose_no_sample_and_no_pass(tmp_path):
    figures = soak(tmp_path, hours=1, rest_s=0)
    assert figures["passes"] >= 3
    assert not any(figures["failures"][each] for each in ("shed", "restarts", "missed", "split"))
