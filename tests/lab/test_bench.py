import numpy as np
import pytest

from magwatch.detection.glrt.cones import EllipticCone, SubspaceFamily
from magwatch.lab.bench import broker, workload
from magwatch.lab.bench.contest import Contest
from magwatch.lab.bench.core import detector_runs
from magwatch.lab.bench.floor import Correlator
from magwatch.lab.bench.processes import MAGWATCH, running
from magwatch.lab.bench.recipe import AngleRecipe, QuarticRecipe, basis
from magwatch.lab.bench.results import BenchError, Figure, Results
from magwatch.physics.dipole import dipole_field

U = np.linspace(-3, 3, 61)
HOURS = 0.1


def field_of_a_pass(side, heading):
    along = np.array([np.cos(heading), np.sin(heading), 0])
    across = np.array([-np.sin(heading), np.cos(heading), 0])
    target = np.sin(side) * across + [0, 0, np.cos(side)]
    return dipole_field(U[:, None] * along - target, [0.3, -1.0, 0.5])


def test_the_quartic_recipe_keeps_all_of_a_dipole_and_none_of_its_negative():
    squared = (field_of_a_pass(0.4, 0) ** 2).sum(axis=1, keepdims=True)
    recipe = QuarticRecipe(basis(U, 4))
    assert recipe.statistic(squared) == pytest.approx((squared**2).sum())
    assert recipe.statistic(-squared) == 0


@pytest.mark.parametrize("heading", [0.0, 2.0])
def test_the_angle_recipe_keeps_all_of_a_dipole(heading):
    field = field_of_a_pass(-0.7, heading)
    recipe = AngleRecipe(basis(U, 2.5), free_heading=bool(heading))
    assert recipe.best_statistic(field) == pytest.approx((field**2).sum())


def test_the_floor_equals_direct_correlation_across_its_blocks():
    rng = np.random.default_rng(0)
    white, filters = rng.normal(size=(9000, 2)), [rng.normal(size=(n, 3)) for n in (20, 300)]
    found = np.concatenate(list(Correlator(filters).blocks(white)), axis=-1)
    for scale, channel, term in np.ndindex(2, 2, 3):
        direct = np.correlate(white[:, channel], filters[scale][:, term])
        np.testing.assert_allclose(found[scale, channel, term], direct[-8701:], atol=1e-9)


@pytest.mark.parametrize(("case", "windows"), [("modulus", 600), ("vector", 60)])
def test_core_recipe_and_floor_agree(case, windows):
    agreement = Contest(case, HOURS).check(windows)
    assert agreement.windows == windows
    assert agreement.local_maxima <= (0 if case == "modulus" else windows / 3)


def test_a_single_start_ends_on_lower_peaks_when_the_heading_is_free():
    assert Contest("vector_fixed", HOURS).check(12).local_maxima > 0


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize(("case", "cone"), [("modulus", EllipticCone), ("vector", SubspaceFamily)])
def test_a_core_that_is_one_percent_off_is_refused(monkeypatch, case, cone, factor):
    contest = Contest(case, HOURS)
    for name in ("statistic", "estimate"):
        right = getattr(cone, name)
        monkeypatch.setattr(cone, name, lambda *given, right=right: factor * right(*given))
    with pytest.raises(BenchError, match="disagree"):
        contest.check(10)


def test_the_core_finds_the_same_triggers_in_runs_of_any_length():
    contest = Contest("vector", HOURS)
    runs = [len(contest.white)], [37, 300]
    whole, cut = (np.sort(contest.core(each), order=["end", "index"]) for each in runs)
    assert len(whole)
    assert whole[["end", "index"]].tolist() == cut[["end", "index"]].tolist()
    np.testing.assert_allclose(cut["statistic"], whole["statistic"], rtol=1e-6)


def test_the_detector_s_runs_are_many_and_cover_the_flight():
    runs = detector_runs("modulus", HOURS)
    assert len(runs) > 3
    assert sum(runs) == pytest.approx(3600 * HOURS * workload.RATE_HZ, rel=0.25)


def test_logged_samples_are_exactly_what_their_text_says():
    samples = workload.as_logged(workload.survey(1, 0).samples())
    parsed = np.loadtxt(workload.csv_lines(samples).decode().splitlines(), delimiter=",")
    names = workload.csv_header(samples).decode().strip().split(",")
    np.testing.assert_array_equal(parsed.T, [samples.column(name) for name in names])


def test_the_table_marks_a_missed_target():
    figures = [
        Figure(name="a", measure="Speed", value=1234.5, unit="×", at_least=100),
        Figure(name="b", measure="Memory", value=150.4, unit="MB", at_most=150, note="n"),
        Figure(name="c", measure="Loss", value=0, unit="samples", at_most=0),
    ]
    assert Results(machine="A board", quick=False, figures=figures).markdown().splitlines() == [
        "A board.",
        "",
        "| Measure | Measured | Target | Met | Notes |",
        "| --- | --- | --- | --- | --- |",
        "| Speed | 1,234 × | ≥ 100 × | yes |  |",
        "| Memory | 150 MB | ≤ 150 MB | **no** | n |",
        "| Loss | 0 samples | ≤ 0 samples | yes |  |",
    ]


def test_a_child_is_charged_its_own_peak_memory_and_not_its_parents(tmp_path):
    ballast = np.ones(25_000_000)
    script = "import time; kept = b'x' * 60_000_000; time.sleep(1)"
    with running([MAGWATCH[0], "-c", script], tmp_path / "child.log") as child:
        _, peak_mb = child.finish()
    assert 60 < peak_mb < ballast.nbytes / 2e6


def test_a_child_that_fails_is_reported_with_its_last_words(tmp_path):
    with (
        running([MAGWATCH[0], "-c", "exit('no luck')"], tmp_path / "replay.log") as child,
        pytest.raises(BenchError, match="the replay ended with status 1\nno luck"),
    ):
        child.finish()


def test_the_embedded_broker_stands_in_for_mosquitto(monkeypatch, tmp_path):
    pytest.importorskip("iotcore")
    monkeypatch.setattr(broker, "_mosquitto", lambda: None)
    with broker.subscribed_broker(tmp_path) as started:
        assert started.name == "the embedded broker"
