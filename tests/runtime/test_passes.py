from magwatch.runtime.passes import Passes
from tests.support.alarms import START_S, make_alarm, make_entry


def after_restart(*alarms, clock_step_s=60):
    passes = Passes(map(make_entry, alarms), now_s=START_S + clock_step_s)
    return passes, passes.interrupt()


def test_close_passes_of_one_detector_keep_their_own_ids():
    passes, _ = after_restart()
    alarms = [make_alarm(cpa_s, state) for cpa_s in (0, 5) for state in ("raised", "final")]
    assert [passes.identify(alarm) for alarm in alarms] == alarms


def test_orphan_gets_one_final_with_a_caution():
    passes, (final,) = after_restart(make_alarm(0), make_alarm(0, "final"), make_alarm(100))
    assert (final.id, final.state) == ("tail-100", "final")
    assert "stopped during this pass" in final.caution
    assert passes.interrupt() == []


def test_rest_of_a_pass_after_a_restart_repeats_its_messages():
    raised = make_alarm(0)
    passes, (final,) = after_restart(raised)
    assert passes.identify(make_alarm(7)) == raised
    assert passes.identify(make_alarm(40, "final", id="tail-7")) == final


def test_tail_of_a_strong_pass_reaches_further_than_a_weak_one():
    weak, _ = after_restart(make_alarm(0))
    strong, _ = after_restart(make_alarm(0, statistic=1e7))
    assert weak.identify(make_alarm(30)).id == "tail-30"
    assert strong.identify(make_alarm(30)).id == "tail-0"


def test_faint_echo_of_a_strong_pass_is_that_pass_but_a_peer_is_not():
    passes, _ = after_restart(make_alarm(0, statistic=5000.0))
    assert passes.identify(make_alarm(50), longest_scale_s=10).id == "tail-0"
    assert passes.identify(make_alarm(51, statistic=2000.0), longest_scale_s=10).id == "tail-51"


def test_samples_sent_twice_repeat_their_alarm():
    passes, _ = after_restart()
    alarms = [make_alarm(0), make_alarm(0, "final")] * 2
    assert [passes.identify(alarm) for alarm in alarms] == alarms


def test_pass_split_by_a_flush_keeps_its_id():
    passes, _ = after_restart()
    passes.identify(make_alarm(0))
    passes.identify(make_alarm(0, "final"))
    passes.interrupt()
    assert passes.identify(make_alarm(6)).id == "tail-0"


def test_new_pass_at_an_old_time_gets_a_new_id_if_the_clock_went_back():
    passes, _ = after_restart(make_alarm(0), make_alarm(0, "final"), clock_step_s=-3600)
    ids = [passes.identify(make_alarm(0, state)).id for state in ("raised", "final")]
    assert ids == ["tail-0-2", "tail-0-2"]


def test_memory_of_passes_is_bounded():
    passes, _ = after_restart()
    for n in range(2000):
        passes.identify(make_alarm(100 * n, "final"))
    assert len(passes.finals) == 500
