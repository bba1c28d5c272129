"""A real Prometheus scrapes a real worker, which has the Compose stack's settings and feed."""

import http.client
import json
import re
import time
import tomllib
from itertools import takewhile
from urllib.parse import urlencode

import promql_parser
import pytest
import yaml
from prometheus_client import generate_latest

from essvi.bridge.metrics import BridgeMetrics
from essvi.demo import live
from essvi.demo.servers import HOST, Server, free_port
from essvi.service.kafka.feed import Message
from essvi.times import SECOND
from tests.deploy.tools import DEPLOY, dashboard, load, rules, tool
from tests.integration.stack import wait_for

pytestmark = pytest.mark.integration

HOLIDAYS = "essvi_holidays_known_until_timestamp_seconds"


class Prometheus(Server):
    """With the shipped settings, but for the target and the pace."""

    def __init__(self, directory, target):
        config = load("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"] = [config["scrape_configs"][0] | {"static_configs": [{"targets": [target]}]}]
        (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
        port = free_port()
        command = [
            tool("prometheus"),
            f"--config.file={directory}/prometheus.yml",
            f"--storage.tsdb.path={directory}/tsdb",
            f"--web.listen-address={HOST}:{port}",
        ]
        super().__init__("prometheus", command, port, directory)

    def get(self, path, **parameters):
        connection = http.client.HTTPConnection(HOST, self.port, timeout=60)
        try:
            connection.request("GET", f"{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def api(self, name, **parameters):
        status, body = self.get(f"/api/v1/{name}", **parameters)
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    def query(self, text):
        """Values by underlying; under None for a series that has no such label."""
        found = self.api("query", query=text)["result"]
        return {series["metric"].get("underlying"): float(series["value"][1]) for series in found}


def as_grafana_sends(query):
    return query.replace("$underlying", ".*").replace("$__rate_interval", "1m")


def references(node, labels=frozenset()):
    """Each series that an expression names, with the labels that it is grouped or filtered by."""
    if isinstance(node, promql_parser.MatrixSelector):
        node = node.vector_selector
    if isinstance(node, promql_parser.VectorSelector):
        yield node.name, labels | {matcher.name for matcher in node.matchers.matchers}
        return
    if isinstance(node, promql_parser.AggregateExpr) and node.modifier:
        labels = frozenset(node.modifier.labels)
    right = getattr(node, "rhs", None)
    for child in [*getattr(node, "args", ()), *(getattr(node, a, None) for a in ("expr", "lhs")), right]:
        if child is not None:
            only_filters = child is right and str(node.op) in ("and", "unless")
            yield from references(child, frozenset() if only_filters else labels)


def test_every_query_runs_and_names_series_that_exist(stack, tmp_path):
    compose, now = tomllib.loads((DEPLOY / "essvi.toml").read_text()), int(time.time())
    # Closes are moved well away from now, and one underlying is configured but never fed.
    closed = {"close": time.strftime("%H:%M", time.gmtime(now - 3600))}
    underlyings = dict.fromkeys([*compose["underlyings"], "SILENT"], closed)
    stack.configure(defaults=compose["defaults"] | {"window": "1m"}, underlyings=underlyings)
    worker = stack.worker()
    with Prometheus(tmp_path, f"{HOST}:{worker.port}") as prometheus:
        worker.wait_ready()
        wait_for(lambda: prometheus.get("/-/ready")[0] == 200, "Prometheus")
        wait_for(lambda: prometheus.query("essvi_ready == 1"), "a scrape")
        now = round(time.time() * SECOND)
        feed = takewhile(lambda record: record.ts < now, live.messages(stack.settings, now - 30 * SECOND))
        stack.send([Message(b"SIM-ASIA", b"{"), *feed])

        def alerts():
            active = prometheus.api("alerts")["alerts"]
            return {(alert["labels"]["alertname"], alert["labels"].get("underlying")) for alert in active}

        expected = {
            ("EssviCloseMissed", "SILENT"),
            ("EssviSurfaceStale", "SILENT"),
            ("EssviDeadLetters", None),
        }
        wait_for(lambda: alerts() == expected, "the alerts that this market calls for, and no others")

        panels = {
            p["title"]: [as_grafana_sends(t["expr"]) for t in p["targets"]] for p in dashboard()["panels"]
        }
        variable = dashboard()["templating"]["list"][1]["query"].removeprefix("label_values(").split(",")[0]
        queries = [query for panel in panels.values() for query in panel] + [r["expr"] for r in rules()]
        recorded = {rule["record"] for rule in rules() if "record" in rule}
        bridge = set(re.findall(r"# TYPE (\w+)", generate_latest(BridgeMetrics(["topic"]).registry).decode()))
        elsewhere = {HOLIDAYS, *(name for name in bridge if name.startswith("essvi_bridge_"))}
        # These markets never close for a holiday, so this metric has no series.
        assert f"# TYPE {HOLIDAYS} gauge" in worker.get("/metrics")[1]
        for query in [*queries, variable]:
            prometheus.query(query)
            named = list(references(promql_parser.parse(query)))
            assert named, query
            for name, labels in named:
                found = prometheus.api("series", **{"match[]": name})
                assert name in recorded | elsewhere or any(labels <= series.keys() for series in found), (
                    name,
                    labels,
                )
        groups = prometheus.api("rules")["groups"]
        assert {rule["health"] for group in groups for rule in group["rules"]} == {"ok"}

        tiles = ("Closes missing", "Stale while due", "Degraded fits", "Workers ready")
        assert [prometheus.query(panels[title][0])[None] for title in tiles] == [1, 1, 0, 1]
        fed = dict.fromkeys(compose["underlyings"], 1)
        close_is_in, *other_columns = panels["Is every close in?"]
        assert prometheus.query(close_is_in) == fed | {"SILENT": 0}
        assert all(fed.keys() <= prometheus.query(column).keys() for column in other_columns)
        empty = {title for title, panel in panels.items() if not any(map(prometheus.query, panel))}
        assert empty <= {"What is rejected: surfaces", "What is rejected: options"}
