import numpy as np
import pytest

from magwatch.detection.cfar.background import Background
from magwatch.detection.cfar.null import LEVELS, NullLaw

SLOT, SLOTS = 60, 1500
ASKED = 0.01 / SLOT
LAW = NullLaw(LEVELS, np.exp(-LEVELS / 2), np.exp(-LEVELS / 2), np.ones(3))


def restless(scatter, powers=(1.0, 1.0, 1.0)):
    """Peaks that follow Pareto's law, the variance of log power, and each template's power."""
    peaks = 10 * np.linspace(1, 1 / SLOTS, SLOTS) ** -0.5
    background = Background()
    background.add(np.column_stack([peaks, peaks, np.tile([scatter, *powers], (SLOTS, 1))]))
    return background


def tail_of(background):
    return background.tail(LAW, SLOT, ASKED, steady=False)


def test_the_exponent_grows_with_the_scatter_of_the_power_within_bounds():
    lightest, light, heavy, heavier, heaviest = (
        tail_of(restless(scatter)).exponent for scatter in (0.1, 0.3, 0.48, 1.0, 2.0)
    )
    assert lightest == light < heavy < heavier == heaviest


def test_alarms_do_not_move_the_tail():
    background = restless(0.5)
    before = tail_of(background).level_at(ASKED)
    background.slots[::4, :2] = np.inf
    assert tail_of(background).level_at(ASKED) == pytest.approx(before, rel=0.02)


def test_loud_templates_weigh_more_only_in_a_heavy_tail_and_the_rate_stays():
    light, heavy = (restless(scatter, (1.0, 1.5, 2.0)) for scatter in (0.3, 1.0))
    assert light.burst_weights(3, tail_of(light)) == pytest.approx(1)
    tail = tail_of(heavy)
    weights = heavy.burst_weights(3, tail)
    assert weights[0] < 1 < weights[1] < weights[2]
    assert np.mean([tail.rate_at(tail.level * w) for w in weights]) == pytest.approx(tail.rate)


def test_missed_objects_that_are_near_do_not_raise_the_short_templates():
    background = restless(1.0, (3.0, 1.5, 1.0))
    assert background.burst_weights(3, tail_of(background)) == pytest.approx(1)
