import time

from magwatch.runtime import driver


def test_a_third_detector_waits_for_a_turn_but_not_for_ever(monkeypatch):
    monkeypatch.setattr(driver, "_LONGEST_WAIT_S", 0.1)
    turns = driver.Turns()
    with turns.take(), turns.take():
        for _ in range(2):  # Going without a turn must not free one.
            began_s = time.monotonic()
            with turns.take():
                assert time.monotonic() - began_s >= 0.1
