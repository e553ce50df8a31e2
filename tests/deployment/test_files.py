"""The shipped configs, image and unit, checked by their own tools and against each other."""

import sys
import tomllib

import pytest
import yaml
from click.testing import CliRunner
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from magwatch.cli import main
from magwatch.config import load_config
from tests.support.tools import ROOT, run_tool

DOCKER = ROOT / "docker"
EXAMPLES = ["airborne-scalar", "towed-gradiometer", "tensor-array", "fixed-station"]
CONFIGS = [*(f"config/{name}.toml" for name in EXAMPLES), "docker/magwatch.toml"]


@pytest.fixture
def services():
    return yaml.safe_load((DOCKER / "compose.yml").read_text())["services"]


@pytest.mark.parametrize("name", CONFIGS)
def test_check_accepts_a_config_as_shipped(name):
    result = CliRunner().invoke(main, ["check", str(ROOT / name)])
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", CONFIGS)
def test_config_stores_where_the_image_and_the_unit_may_write(name):
    assert str(load_config(ROOT / name).storage.dir) == "/var/lib/magwatch"


def test_hadolint_finds_nothing_in_the_dockerfile():
    assert run_tool("hadolint", "Dockerfile", cwd=ROOT) == ""


def test_constraints_pin_every_dependency_within_its_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for needed in map(Requirement, project["dependencies"] + extras["broker"] + extras["mavlink"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_systemd_finds_nothing_in_the_unit(tmp_path):
    shipped = (DOCKER / "systemd/magwatch.service").read_text()
    unit = tmp_path / "magwatch.service"
    unit.write_text(shipped.replace("/opt/magwatch/bin/magwatch", sys.executable))
    # It exits with 0 after a misspelt key, and may remark on the machine's own units.
    assert "magwatch.service" not in run_tool("systemd-analyze", "verify", unit)


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_only(services):
    for service in services.values():
        for volume in service["volumes"]:
            assert not volume.startswith(".") or (DOCKER / volume.split(":")[0]).exists()
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])


def test_compose_services_find_each_other_by_name_and_port(services):
    offered = {f"{name}:{each['ports'][0].split(':')[-1]}" for name, each in services.items()}
    config = load_config(DOCKER / "magwatch.toml")
    [job] = yaml.safe_load((DOCKER / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    [source] = yaml.safe_load((DOCKER / "grafana/datasource.yml").read_text())["datasources"]

    assert job["static_configs"] == [{"targets": [f"magwatch:{config.http.port}"]}]
    assert {
        f"magwatch:{config.http.port}",
        config.mqtt.address,
        source["url"].removeprefix("http://"),
    } <= offered
