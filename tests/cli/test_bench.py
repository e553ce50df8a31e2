import json
import re

from click.testing import CliRunner

from magwatch.cli import main
from magwatch.lab.bench import broker, suite
from magwatch.lab.bench.results import BenchError


def bench(*arguments):
    return CliRunner().invoke(main, ["bench", *map(str, arguments)])


def measured(folder, *names):
    result = bench(*names, "--quick", "--output", folder / "results.json")
    assert result.exit_code == 0, result.output
    stored = json.loads((folder / "results.json").read_text())
    assert (stored["schema"], stored["quick"]) == (1, True)
    lines = [line for line in result.stdout.splitlines() if line.startswith("|")]
    assert [line.split(" | ")[0] for line in lines[2:]] == [
        f"| {figure['measure']}" for figure in stored["figures"]
    ]
    assert {line.count("|") for line in lines} == {6}
    return {figure["name"]: figure for figure in stored["figures"]}


def test_chosen_benchmarks_are_printed_and_stored_in_the_order_of_the_table(tmp_path):
    figures = measured(tmp_path, "modulus", "litter", "start")
    assert list(figures) == [
        "help_against_numpy",
        "litter",
        "modulus_against_recipe",
        "modulus_against_floor",
    ]
    assert all(figure["value"] > 0 for figure in figures.values())
    assert "with 12 objects" in figures["litter"]["measure"]


def test_the_live_benchmark_feeds_a_real_service(tmp_path):
    figures = measured(tmp_path, "live")
    assert figures["live_cpu"]["value"] > 0
    assert figures["live_memory"]["value"] > 30


def test_the_rehearsed_alarms_reach_the_subscriber_from_their_deciding_samples(tmp_path):
    note = measured(tmp_path, "latency")["latency_p99"]["note"]
    assert int(re.search(r"of (\d+) alarms", note)[1]) >= 5


def test_a_benchmark_that_fails_costs_only_its_own_rows(monkeypatch):
    def fail(**_):
        raise BenchError("no luck")

    monkeypatch.setattr(suite.replay, "litter_figures", fail)
    result = bench("start", "litter", "--quick")
    assert result.exit_code == 1
    assert "| `magwatch --help`" in result.stdout
    assert "litter: no luck" in result.stderr


def test_help_names_every_benchmark():
    assert all(name in bench("--help").stdout for name in suite.benchmarks(quick=True))


def test_an_unknown_benchmark_is_refused_with_the_choices():
    result = bench("speed")
    assert result.exit_code == 2
    assert "'latency'" in result.stderr


def test_a_missing_folder_is_refused_before_any_work(tmp_path):
    result = bench("--output", tmp_path / "absent" / "results.json")
    assert result.exit_code == 2
    assert "does not exist" in result.stderr
    assert "Measuring" not in result.stderr


def test_a_missing_broker_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(broker, "_mosquitto", lambda: None)
    monkeypatch.setattr(broker, "find_spec", lambda _: None)
    result = bench()
    assert result.exit_code == 2
    assert "magwatch[broker]" in result.stderr
    assert "Measuring" not in result.stderr
