"""Each file passes its validator, and agrees with the others and with the worker."""

import json
import os
import re

import pytest

from essvi.bridge.translation import translators
from essvi.service.kafka import topics
from essvi.settings import load_settings
from essvi.settings.kafka import KafkaSettings
from tests.deploy.tools import DEPLOY, ROOT, dashboard, load, rules, run, tool


def test_the_dockerfile_passes_hadolint():
    assert run(tool("hadolint"), "--failure-threshold", "style", ROOT / "Dockerfile") == ""


def test_the_compose_stack_is_valid_and_keeps_to_loopback():
    stack = json.loads(
        run(
            tool("docker-compose"),
            "-f",
            DEPLOY / "compose.yaml",
            "--profile",
            "bridge",
            "config",
            "--format",
            "json",
        )
    )
    services = stack["services"]
    assert {port["host_ip"] for s in services.values() for port in s.get("ports", [])} == {"127.0.0.1"}
    assert all(
        os.access(mount["source"], os.R_OK) for s in services.values() for mount in s.get("volumes", [])
    )

    settings = load_settings(DEPLOY / "essvi.toml", environ={})
    bridge = load_settings(DEPLOY / "bridge.toml", environ={})
    assert bridge.kafka == settings.kafka
    assert translators(bridge, None)
    assert services["bridge"]["command"][-1] == services["bridge"]["volumes"][0]["target"]
    advertised = services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"//{settings.kafka.bootstrap_servers}," in advertised
    scrape = load("prometheus/prometheus.yml")["scrape_configs"][0]
    assert scrape["static_configs"][0]["targets"] == [f"worker:{services['worker']['ports'][0]['target']}"]
    (provider,) = load("grafana/provisioning/dashboards/essvi.yaml")["providers"]
    assert provider["options"]["path"] in [mount["target"] for mount in services["grafana"]["volumes"]]


@pytest.mark.parametrize(("folder", "command"), [("kubernetes", "run"), ("kubernetes/bridge", "bridge")])
def test_the_manifests_are_valid_and_give_valid_settings(tmp_path, folder, command):
    manifests = sorted((DEPLOY / folder).glob("*.yaml"))
    assert run(tool("kubernetes-validate"), "--strict", *manifests).count("passed") == len(manifests)

    pod = load(f"{folder}/deployment.yaml")["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert all("secretKeyRef" in variable["valueFrom"] for variable in container["env"])
    secrets = {variable["name"]: "redis://secret" for variable in container["env"]}
    (tmp_path / "essvi.toml").write_text(load(f"{folder}/settings.yaml")["data"]["essvi.toml"])
    settings = load_settings(tmp_path / "essvi.toml", environ=secrets)
    assert container["args"][0] == command
    assert command == "run" or translators(settings, None)
    assert container["ports"][0]["containerPort"] == settings.metrics.port
    assert pod["metadata"]["annotations"]["prometheus.io/port"] == str(settings.metrics.port)
    assert load(f"{folder}/service.yaml")["spec"]["selector"] == pod["metadata"]["labels"]
    assert (
        load(f"{folder}/disruption-budget.yaml")["spec"]["selector"]["matchLabels"]
        == pod["metadata"]["labels"]
    )


def test_the_topic_definitions_include_what_the_worker_would_set():
    calls = run(DEPLOY / "topics.sh", "--bootstrap-server", "b:1", env={"KAFKA_TOPICS": "echo"}).splitlines()
    defined = {re.search(r"--topic (\S+)", c)[1]: dict(re.findall(r"--config (\S+)=(\S+)", c)) for c in calls}
    kafka = KafkaSettings()
    expected = {
        kafka.input_topic: topics.INPUT_CONFIG,
        kafka.results_topic: topics.RESULTS_CONFIG,
        kafka.dead_letter_topic: topics.DEAD_LETTER_CONFIG,
        kafka.state_topic: topics.STATE_CONFIG,
    }
    assert defined.keys() == expected.keys()
    assert all(config.items() <= defined[name].items() for name, config in expected.items())
    assert all("--bootstrap-server b:1" in call for call in calls)


def test_prometheus_accepts_its_settings_and_the_alerts_pass_their_cases():
    assert "SUCCESS" in run(tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", DEPLOY / "prometheus/alerts.test.yml")


def test_each_alert_has_a_runbook_entry_a_case_that_fires_and_one_that_does_not():
    cases = [case for test in load("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]]
    alerts = {rule["alert"]: rule for rule in rules() if "alert" in rule}
    assert re.findall(r"^## (Essvi\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == list(
        alerts
    )
    for name, rule in alerts.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
        assert {bool(case["exp_alerts"]) for case in cases if case["alertname"] == name} == {True, False}


def test_the_panels_do_not_overlap():
    boxes = [panel["gridPos"] for panel in dashboard()["panels"]]
    cells = [(b["x"] + x, b["y"] + y) for b in boxes for x in range(b["w"]) for y in range(b["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23
