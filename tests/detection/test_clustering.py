from magwatch.detection.components import Pass
from magwatch.detection.events.clustering import clusters
from magwatch.detection.glrt.receivers import Scalar


def part(centre, samples, energy, statistic):
    return Pass(Scalar(), centre, samples, energy=energy, statistic=statistic)


def test_a_faint_pass_within_a_strong_one_is_its_part():
    strong, faint = part(0, 100, 1e10, 1e10), part(150, 20, 1e7, 1e7)
    assert clusters([faint, strong]) == [[strong, faint]]


def test_parts_that_cancel_each_other_claim_no_pass_beside_them():
    cancelling = [part(0, 100, 1e10, 20), part(-10, 95, 0.9e10, 18)]
    beside = part(150, 20, 1e7, 1e7)
    assert clusters([*cancelling, beside]) == [cancelling, [beside]]
