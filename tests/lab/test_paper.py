import numpy as np
import pytest
from scipy import stats

from magwatch.lab.evaluation import angles, paper
from magwatch.lab.evaluation.published import read_published
from magwatch_adapters.errors import InputError


@pytest.fixture(scope="module")
def roc():
    report = paper.roc(snr_db=-26, draws=10_000, seed=1)
    return {row["mode"]: row for row in report.rows if row["pfa"] == 1e-2}


def test_computed_thresholds_give_the_asked_pfa(roc):
    assert [row["measured_pfa"] for row in roc.values()] == pytest.approx([0.01] * 4, abs=0.003)


def test_cone_lies_between_the_simpler_receivers_and_the_clairvoyant_one(roc):
    for row in roc.values():
        assert max(row["unconstrained"], row["dominant"] or 0) + 0.03 < row["cone"]
        assert row["cone"] < row["clairvoyant"] + 0.012
    assert roc["vector, heading known"]["cone"] > roc["vector, heading free"]["cone"]


def test_closed_forms_agree_with_scipy_stats(roc):
    energy, row = 3000 * 10**-2.6, roc["vector, heading free"]
    assert row["unconstrained"] == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.01, 9), 9, energy))
    assert row["clairvoyant"] == pytest.approx(
        stats.norm.sf(stats.norm.isf(0.01) - np.sqrt(energy))
    )


def test_cone_curve_is_within_two_hundredths_of_the_published_one(recordings):
    published = read_published(recordings / "paper_pd_vs_snr.csv")
    summary = paper.pd_against_snr(published=published, draws=20_000, seed=0).summary
    assert summary["largest_difference.cone.0.01"] < 0.02
    assert summary["largest_difference.cone.0.0001"] < 0.02


def test_cone_gains_over_the_simpler_receivers_for_every_moment():
    report = paper.pd_gain(moments=6, draws=4000, seed=0)
    assert all(row["least"] > 0 for row in report.rows if row["over"] != "clairvoyant")
    assert all(-0.05 < row["mean"] < 0.005 for row in report.rows if row["over"] == "clairvoyant")


def test_angle_search_matches_brute_force():
    for row in angles.angle_search(windows=200, step_deg=5, seed=0).rows:
        assert row["short_by_0.1_percent"] == 0
        # No more than the coarse grid explains: the search must not leave the possible passes.
        assert row["largest_excess"] < 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column pfa, snr_db, cone"),
        ("pfa,snr_db,cone\n", "no rows"),
        ("pfa,snr_db,cone\n0.01,-20,0.5\n0.01,-19", "line 3"),
        ("pfa,snr_db,cone\n2,-20,0.5", "line 2: .* out of range"),
    ],
)
def test_bad_published_table_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_published(tmp_path / "table.csv")
