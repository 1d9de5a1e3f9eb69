"""The Prometheus rules and the Grafana dashboard in deploy/."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from rt6c.wire.status import LinkStatus
from tests.operations.monitoring import get, monitor, status
from tests.operations.needs import program

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES_PATH = DEPLOY / "prometheus-rules.yaml"
RULES = yaml.safe_load(RULES_PATH.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana-dashboard.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]

HEALTHY = {"rt6c_station_healthy": "1x30"}
# For each alert, half an hour of series that raise it and no other, and half an hour that raise none.
CASES = {
    "Rt6cDown": ({"up": "1x20 0x10"}, {"up": "1x29 0"}),
    "Rt6cStationDown": (
        {"rt6c_station_healthy": "0x30", "rt6c_channel_latency_seconds": "60+60x30", "rt6c_station_warnings": "1x30"},
        HEALTHY,
    ),
    "Rt6cServerDown": ({"rt6c_link_connected": "0x30"}, {"rt6c_link_connected": "1x29 0"}),
    "Rt6cOutputFailing": ({"rt6c_sink_failing": "1x30"}, {"rt6c_sink_failing": "0x30"}),
    "Rt6cOnFallback": ({"rt6c_link_on_fallback": "1x30"}, {"rt6c_link_on_fallback": "0x25 1x5"}),
    "Rt6cReloadRefused": ({"rt6c_reload_refused": "1x30"}, {"rt6c_reload_refused": "0x25 1x5"}),
    "Rt6cStationLate": tuple(HEALTHY | {"rt6c_channel_latency_seconds": each} for each in ("45x30", "5x30")),
    "Rt6cStationUnsettled": tuple(HEALTHY | {"rt6c_station_unsettled": each} for each in ("1x30", "0x25 1x5")),
    "Rt6cStationWarning": tuple(HEALTHY | {"rt6c_station_warnings": each} for each in ("2x30", "0x30")),
    "Rt6cSamplesLost": tuple({"rt6c_station_lost_samples_total": each} for each in ("0x25 9x5", "0x5 9x25")),
    "Rt6cStationRestarting": tuple({"rt6c_station_restarts_total": each} for each in ("0+1x30", "0x25 1x5")),
}


def promtool(*arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def labels_by_metric():
    with monitor(["XX.A"], [status("XX.A")]) as sink:
        families = text_string_to_metric_families(get(sink.url, "/metrics")[1])
    served = {sample.name: set(sample.labels) for family in families for sample in family.samples}
    # Prometheus adds `up`, and these two labels.
    return {name: labels | {"job", "instance"} for name, labels in (served | {"up": set()}).items()}


def test_rules_and_dashboard_name_only_metrics_and_labels_that_are_served(labels_by_metric):
    uses = [(rule["expr"], rule["annotations"]["summary"]) for rule in RULES]
    uses += [(target["expr"], target.get("legendFormat", "")) for target in TARGETS]
    uses += [(each["query"], "") for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]
    for query, text in uses:
        metrics = re.findall(r"\b(?:rt6c_\w+|process_\w+|up\b)", query)
        assert metrics and set(metrics) <= labels_by_metric.keys(), query
        labels = re.findall(r'(\w+)=~?"', query) + re.findall(r"\{\{ ?(?:\$labels\.)?(\w+)", text)
        labels += [name for group in re.findall(r"(?:by|on) \((.*?)\)", query) for name in group.split(", ")]
        assert set(labels) <= labels_by_metric[metrics[0]], query


def test_promtool_accepts_the_rules_and_the_dashboard_s_queries(tmp_path):
    queries = [target["expr"].replace("$__rate_interval", "5m") for target in TARGETS]
    rules = [{"record": f"query_{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "queries.json").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", RULES_PATH, tmp_path / "queries.json")


def test_each_alert_fires_for_its_fault_and_not_for_a_passing_one(tmp_path):
    def case(series, alert=None):
        labels = '{job="rt6c", instance="a:8556", station="XX.A"}'
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [{"series": name + labels, "values": values} for name, values in series.items()],
            "promql_expr_test": [{"expr": query, "eval_time": "30m", "exp_samples": firing}],
        }

    assert list(CASES) == [rule["alert"] for rule in RULES]
    tests = [each for alert, (bad, good) in CASES.items() for each in (case(bad, alert), case(good))]
    (tmp_path / "tests.json").write_text(json.dumps({"rule_files": [str(RULES_PATH)], "tests": tests}))
    promtool("test", "rules", tmp_path / "tests.json")


@pytest.mark.parametrize(
    ("changes", "stale_s", "alert"),
    [
        ({"reload_error": "typo", "warnings": ["not reloaded: typo"]}, 3600, "Rt6cReloadRefused"),
        ({"links": {"server:18000": LinkStatus(False, 0, {}, "refused")}}, 1e-9, "Rt6cServerDown"),
        ({}, 1e-9, "Rt6cServerDown"),
        ({"links": {"other:18000": LinkStatus(True, 0, {}, None, "server:18000")}}, 3600, "Rt6cOnFallback"),
    ],
    ids=["typo", "dead server", "silent server", "fallback"],
)
def test_one_cause_raises_one_alert_for_30_stations(tmp_path, changes, stale_s, alert):
    names = [f"XX.S{number}" for number in range(30)]
    with monitor(names, [status(name, **changes) for name in names], stale_s) as sink:
        lines = [line.rsplit(" ", 1) for line in get(sink.url, "/metrics")[1].splitlines() if line.startswith("rt6c_")]
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}]
    query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "20m", "exp_samples": firing}
    series = [{"series": name, "values": f"{value}x20"} for name, value in lines]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [query]}
    (tmp_path / "tests.json").write_text(json.dumps({"rule_files": [str(RULES_PATH)], "tests": [test]}))
    promtool("test", "rules", tmp_path / "tests.json")
