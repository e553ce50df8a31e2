"""The status and the track claim no more than the search would find."""

import numpy as np
import pytest

from magwatch import Detector
from magwatch.lab.evaluation import seabed
from magwatch.lab.simulation import Target

GIANT_S = 300


def tracked(crowd):
    """The status at the end, and each row's reason and weakest peak at the second range."""
    tracks = []
    detector = Detector(crowd.settings, on_track=tracks.append)
    detector.feed(crowd.samples)
    status = detector.status()
    detector.flush()
    unwatched = np.concatenate([each.unwatched for each in tracks])
    return status, unwatched, np.concatenate([each.weakest_nt[:, 1] for each in tracks])


@pytest.mark.parametrize(
    ("mode", "peak_nt", "after_s"), [("scalar", 875, 25), ("modulus", 30, 20), ("modulus", 30, 120)]
)
def test_what_the_track_claims_behind_a_strong_object_is_found(mode, peak_nt, after_s):
    tow, at_s = seabed.Tow(mode=mode, seed=3), GIANT_S + after_s
    giant = Target(cpa_s=GIANT_S, range_m=8, peak_nt=peak_nt)
    status, _, weakest = tracked(tow.over([giant], at_s + 90))
    claim_nt = weakest[10 * at_s]
    probe = Target(cpa_s=at_s, range_m=status.weakest[1].range_m, peak_nt=1.5 * claim_nt)
    assert 2 * weakest[2400] < claim_nt < peak_nt
    assert len(tow.over([giant, probe], at_s + 90).watch().found) == 2


def test_the_status_is_degraded_while_a_giant_masks_a_squared_mode():
    giant = Target(cpa_s=GIANT_S, range_m=8, peak_nt=875)
    status = seabed.Tow(mode="modulus", seed=3).over([giant], GIANT_S + 130).watch().status
    assert status.state == "degraded"
    assert status.weakest[0].peak_nt > 10


def test_a_burst_of_garbage_is_a_gap_in_the_track():
    crowd = seabed.Tow(seed=3).over([], 400)
    crowd.samples.columns["f"][3000:3100] += np.random.default_rng(3).normal(0, 1, 100)
    status, unwatched, _ = tracked(crowd)
    assert status.glitches["noise_burst"]
    assert set(unwatched[3005:3095]) == {"gap"}
    assert set(unwatched[:2990]) | set(unwatched[3110:]) == {""}
