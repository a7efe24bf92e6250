"""What deploy/ holds, as far as it can be tried without a container engine or a running systemd."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from harness import Mosquitto, binary, command, wait_until
from harness.wearline import ROOT
from small_plant import SETTINGS, health, mqtt_source, worn_out

DEPLOY = ROOT / "deploy"
RULES = DEPLOY / "prometheus/rules.yml"
COMPOSE = DEPLOY / "compose/compose.yaml"
SETTINGS_FILES = sorted([*DEPLOY.rglob("*.toml"), *(ROOT / "examples").rglob("*.toml")])
METRIC = r"\b(?:wearline|process)_[a-z_]+"


def run(*line, **keywords):
    result = subprocess.run(line, capture_output=True, text=True, **keywords)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def tool(name):
    return Path(sys.executable).parent / name


def check(file, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", file.read_text()):
        monkeypatch.setenv(
            name, "https://example.com/hook" if name.endswith(("URL", "WEBHOOK")) else "a-long-enough-secret"
        )
    command("check", "--config", file)


@pytest.mark.parametrize("file", SETTINGS_FILES, ids=lambda file: str(file.relative_to(ROOT)))
def test_settings_pass_check(file, monkeypatch):
    check(file, monkeypatch)


def test_kubernetes_manifests_match_the_schemas(tmp_path, monkeypatch):
    manifests = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
    assert run(tool("kubernetes-validate"), "--strict", *manifests).stdout.count("passed") == 5
    settings = yaml.safe_load((DEPLOY / "kubernetes/settings.yaml").read_text())["data"]["wearline.toml"]
    (tmp_path / "wearline.toml").write_text(settings)
    check(tmp_path / "wearline.toml", monkeypatch)


def test_the_manifests_probes_pass_while_the_mqtt_broker_and_the_archive_are_away(wearline, mosquitto, tmp_path):
    stateful_set = next(yaml.safe_load_all((DEPLOY / "kubernetes/wearline.yaml").read_text()))
    [container] = stateful_set["spec"]["template"]["spec"]["containers"]
    probes = [container[probe]["httpGet"]["path"] for probe in ("livenessProbe", "readinessProbe")]
    mount = tmp_path / "mount"
    mount.mkdir()
    archive = {"archive": {"path": str(mount / "archive"), "flush_interval": "1s"}}
    service = wearline(SETTINGS, mqtt_source(mosquitto), archive)

    mount.rename(tmp_path / "unmounted")
    mount.write_text("not a folder")
    service.send(worn_out("before"))
    service.wait_until(lambda: "archive" in service.get("/readyz").json()["problems"], "the archive's outage")
    assert service.get("/readyz").status == 200
    mosquitto.stop()
    service.wait_until(lambda: "source mqtt" in health(service), "the broker's outage")
    assert service.get("/readyz").status == 503

    assert [service.get(path).status for path in probes] == [200, 200]
    service.send(worn_out("press"))
    service.wait_until(lambda: service.get("/api/alerts?search=press").json(), "an alert")
    page = service.get("/").text
    assert all(text in page for text in ("press", "<strong>archive</strong>", "<strong>source mqtt</strong>"))


def test_compose_matches_its_schema_and_names_files_that_exist():
    run(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)
    run("promtool", "check", "config", "--syntax-only", COMPOSE.parent / "prometheus.yml")
    stack = yaml.safe_load(COMPOSE.read_text())
    sources = {volume.split(":")[0] for service in stack["services"].values() for volume in service["volumes"]}
    assert [source for source in sources - set(stack["volumes"]) if not (COMPOSE.parent / source).exists()] == []
    build = stack["services"]["wearline"]["build"]
    assert (COMPOSE.parent / build["context"] / build["dockerfile"]).is_file()


def test_the_stacks_mosquitto_keeps_a_long_queue_through_a_restart(server):
    lines = (COMPOSE.parent / "mosquitto.conf").read_text().splitlines()
    settings = dict(line.split(" ", 1) for line in lines if line and not line.startswith("#"))
    for of_the_container in ("listener", "persistence_location", "password_file", "allow_anonymous"):
        del settings[of_the_container]
    mosquitto_defaults = {"max_queued_messages": 1000, "persistence": "false"}
    broker = server(Mosquitto, mosquitto_defaults | settings).start()
    with broker.client("away") as client:
        client.subscribe("plant/#")
    broker.publish("plant/a", map(str, range(1500)))
    with broker.restart().client("away") as client:
        wait_until(lambda: len(client.messages) == 1500)


def test_each_alert_rule_fires_when_it_should():
    tests = RULES.with_name("rules_test.yml")
    run("promtool", "test", "rules", tests)
    cases = [case for test in yaml.safe_load(tests.read_text())["tests"] for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case["exp_alerts"]} == set(
        re.findall(r"alert: (\w+)", RULES.read_text())
    )


def dashboard_queries():
    panels = json.loads((DEPLOY / "grafana/wearline.json").read_text())["panels"]
    return [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]


def test_the_dashboards_queries_are_promql(tmp_path):
    rules = [{"record": f"query{number}", "expr": query} for number, query in enumerate(dashboard_queries())]
    (tmp_path / "queries.yml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "queries.yml")


def test_every_metric_in_use_exists_from_the_start_and_is_in_the_manual(wearline, backend, mosquitto):
    ends = {"kind": "mqtt", "url": mosquitto.url}
    exposed = wearline(backend, {"source": [ends | {"topics": ["plant/#"]}], "sink": [ends]}).get("/metrics").text
    run("promtool", "check", "metrics", input=exposed)
    series = [line.rpartition(" ")[0] for line in exposed.splitlines() if not line.startswith("#")]

    in_use = "\n".join([RULES.read_text(), *dashboard_queries()])
    for name, selector in re.findall(rf"({METRIC})(\{{.*?\}})?", in_use):
        labels = re.findall(r'\w+="\w+"', selector)
        assert any(re.match(rf"{name}\b", one) and all(label in one for label in labels) for one in series), name

    manual = set(re.findall(rf"^\| `({METRIC})", (ROOT / "docs/operations.md").read_text(), re.MULTILINE))
    assert set(re.findall(r"^# TYPE (\w+)", exposed, re.MULTILINE)) <= manual
    # Some appear only with a kind of source that is not set here.
    program = binary().read_bytes()
    assert [name for name in manual if name not in exposed and name.encode() not in program] == []


def test_the_debian_package_holds_a_working_program_and_a_sound_unit(tmp_path):
    built = run(DEPLOY / "debian/build.sh", tmp_path, env=os.environ | {"WEARLINE_BIN": str(binary())})
    package, root = built.stdout.strip(), tmp_path / "root"
    run("dpkg-deb", "--extract", package, root)
    version = run("dpkg-deb", "--field", package, "Version").stdout
    assert run(root / "usr/bin/wearline", "--version").stdout == f"wearline {version}"
    assert (root / "usr/share/man/man1/wearline-run.1.gz").is_file()
    run("bash", "-n", root / "usr/share/bash-completion/completions/wearline")

    unit = root / "lib/systemd/system/wearline.service"
    unit.write_text(unit.read_text().replace("=/usr/bin/", f"={root}/usr/bin/"))
    assert "wearline" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)
