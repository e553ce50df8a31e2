"""The shipped Prometheus config, rules and dashboard, against a real Prometheus and the demo."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

import aiohttp
import yaml

from tests.support.broker import free_port
from tests.support.demo_flight import flying_demo
from tests.support.tools import ROOT, find_tool, run_tool

PROMETHEUS = ROOT / "docker/prometheus"
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "docker/grafana/magwatch.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
SELECTOR = re.compile(r"\b(?:up|(?:magwatch|process)_\w+)\b(?:\{.*?\})?")
# These have a series only for the reasons and kinds that have occurred.
ONLY_AFTER_A_FAULT = ("magwatch_rejected_total", "magwatch_glitches_total")


def test_promtool_accepts_the_config_and_its_rules():
    report = run_tool("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    assert f"{len(RULES)} rules found" in report


def test_every_rule_has_a_test_that_fires_it_and_passes():
    tests = yaml.safe_load((PROMETHEUS / "alerts_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}

    assert fired == {rule["alert"] for rule in RULES}
    assert "SUCCESS" in run_tool("promtool", "test", "rules", PROMETHEUS / "alerts_test.yml")


def test_operations_page_names_every_alert():
    page = (ROOT / "docs/operations.md").read_text()
    assert [rule["alert"] for rule in RULES if rule["alert"] not in page] == []


def test_panels_use_the_provisioned_data_source():
    [source] = yaml.safe_load((ROOT / "docker/grafana/datasource.yml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}


@asynccontextmanager
async def scraping(program, folder, target):
    """Prometheus with the shipped config, sped up. Yields a function that calls its API."""
    config = (PROMETHEUS / "prometheus.yml").read_text()
    config = config.replace("magwatch:9464", target).replace("interval: 5s", "interval: 1s")
    (folder / "prometheus.yml").write_text(config)
    shutil.copy(PROMETHEUS / "alerts.yml", folder)
    address = f"127.0.0.1:{free_port()}"
    process = await asyncio.create_subprocess_exec(
        program,
        *("--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"),
        f"--web.listen-address={address}",
        cwd=folder,
        stdout=subprocess.DEVNULL,
    )

    async def api(path, **params):
        async with session.get(f"http://{address}/api/v1/{path}", params=params) as response:
            answer = await response.json()
        assert answer["status"] == "success", (params, answer)
        return answer["data"]

    try:
        async with aiohttp.ClientSession() as session:
            yield api
    finally:
        process.kill()
        await process.wait()


async def until_true(api, expression):
    async with asyncio.timeout(90):
        while True:
            with suppress(aiohttp.ClientError):
                if (await api("query", query=expression))["result"]:
                    return
            await asyncio.sleep(0.2)


def as_grafana_sends(expression):
    return expression.replace("$sensor", ".+").replace("$__rate_interval", "20s")


async def test_dashboard_and_rules_find_their_metrics_in_the_demo(tmp_path):
    program = find_tool("prometheus")
    async with (
        flying_demo(tmp_path) as (_, address),
        scraping(program, tmp_path, urlsplit(address).netloc) as api,
    ):
        await until_true(api, "count_over_time(up[1m]) >= 3 and on () magwatch_alarms_total > 0")
        known = await api("metadata")

        async def series(expression):
            return (await api("query", query=as_grafana_sends(expression)))["result"]

        for target in TARGETS:
            found = await series(target["expr"])
            assert found or any(name in target["expr"] for name in ONLY_AFTER_A_FAULT), target
            legend_labels = set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
            assert all(legend_labels <= each["metric"].keys() for each in found), target

        [variable] = DASHBOARD["templating"]["list"]
        for expression in [variable["query"], *(each["expr"] for each in TARGETS + RULES)]:
            selectors = SELECTOR.findall(expression)
            assert selectors, expression
            for selector in selectors:
                name = selector.split("{")[0]
                assert name in known if name in ONLY_AFTER_A_FAULT else await series(selector), name

        [group] = (await api("rules"))["groups"]
        assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(RULES)
        assert not await series('ALERTS{alertstate="firing"}')

        async with aiohttp.request("GET", f"{address}metrics") as response:
            assert run_tool("promtool", "check", "metrics", input=await response.text()) == ""
