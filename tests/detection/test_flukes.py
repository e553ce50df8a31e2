import numpy as np
import pytest

from magwatch.detection.bank import Scale
from magwatch.detection.flukes import fitted_pass, is_fluke
from magwatch.detection.glrt.receivers import Scalar
from magwatch.detection.whitening import Whitener

AS_IT_IS = Whitener(np.arange(2), np.array([[[1.0]], [[-1.0]]]), memory=1)
THRESHOLD = 16.0


def window(samples, energy):
    scale = Scale.match(Scalar(), AS_IT_IS, samples, 100.0)
    shape = (1 + ((np.arange(-scale.half, scale.half) + 0.5) / samples) ** 2) ** -2.5
    return scale, (shape * np.sqrt(energy / (shape**2).sum()))[:, None]


def test_a_window_that_one_sample_lifts_over_the_threshold_is_a_fluke():
    scale, white = window(4.0, 7)
    white[scale.half] += 4
    assert ((white.T @ scale.filters) ** 2).sum() > THRESHOLD
    assert is_fluke(scale, white, fitted_pass(scale, white), THRESHOLD)


@pytest.mark.parametrize("samples", [1.2, 4.0, 30.0])
def test_a_pass_is_no_fluke_with_or_without_a_wild_sample(samples):
    scale, white = window(samples, 20)
    assert not is_fluke(scale, white, fitted_pass(scale, white), THRESHOLD)
    white[scale.half + 1] += 5
    assert not is_fluke(scale, white, fitted_pass(scale, white), THRESHOLD)
