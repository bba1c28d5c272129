"""The alerts on a market of 1,000 names, of which 180 are too thin ever to have had a final.

promtool refuses a query of more than 10,000 samples, so a market of 5,000 does not fit.
"""

import json

import pytest

from tests.deploy.tools import DEPLOY, run, tool

NAMES = [f"N{n}" for n in range(1000)]
THIN, LIQUID = NAMES[:180], NAMES[180:]
CONFIGURED = "N999"
CLOSE, YESTERDAY, NEVER = -120, -86_520, -1e9  # promtool's time starts at 0


def market(missed, stalled):
    missed, stalled = {*missed}, {*stalled}
    finals = {name: YESTERDAY if name in missed else CLOSE for name in LIQUID} | dict.fromkeys(THIN, NEVER)
    yield "essvi_underlying_configured", CONFIGURED, 1
    for name, final in finals.items():
        yield "essvi_last_close_timestamp_seconds", name, CLOSE
        yield "essvi_last_final_timestamp_seconds", name, final
        if name in stalled:
            yield "essvi_last_attempt_timestamp_seconds", name, CLOSE
            yield "essvi_last_attempt_stale_feed", name, 1
            yield "essvi_last_attempt_degraded", name, 1


THE_THIN_ONES = 'alertname="EssviManyUnderlyings",fault="close_missed"'
ALL_CLOSES = 'alertname="EssviMarketWideFailure",fault="close_missed"'


@pytest.mark.parametrize(
    ("missed", "stalled", "alerts"),
    [
        (NAMES, [], [ALL_CLOSES]),
        (LIQUID[::12], [], [ALL_CLOSES]),
        ([CONFIGURED], [], [THE_THIN_ONES, f'alertname="EssviCloseMissed",underlying="{CONFIGURED}"']),
        ([], LIQUID, [THE_THIN_ONES, 'alertname="EssviMarketWideFailure",fault="feed_stalled"']),
    ],
    ids=["no close at all", "one partition of twelve", "one name that matters", "the whole feed stalls"],
)
def test_the_only_alerts_that_fire(tmp_path, missed, stalled, alerts):
    series = [
        {"series": f'{metric}{{underlying="{name}"}}', "values": f"{value:.0f}x2"}
        for metric, name, value in market(missed, stalled)
    ]
    series.append({"series": "essvi_ready", "values": "1x2"})
    firing = {
        "eval_time": "2m",
        "expr": 'count by (alertname, fault, underlying) (ALERTS{alertstate="firing"})',
        "exp_samples": [{"labels": f"{{{labels}}}", "value": 1} for labels in alerts],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    rules = {"rule_files": [str(DEPLOY / "prometheus/alerts.yml")], "evaluation_interval": "1m"}
    (tmp_path / "case.json").write_text(json.dumps(rules | {"tests": [case]}))  # JSON is YAML
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", tmp_path / "case.json")
