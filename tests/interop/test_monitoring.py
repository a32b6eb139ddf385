"""`examples/monitoring` under promtool, and against the metrics of a real host."""

import json
import re
import subprocess

import httpx
import yaml

from test_operations import create
from tools import PATIENCE, ROOT, program, until

FOLDER = ROOT / "examples/monitoring"
DASHBOARD = json.loads((FOLDER / "dashboard.json").read_text())
GROUPS = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
# Each query, with the text that is filled in from its labels.
QUERIES = [(it["expr"], it["legendFormat"]) for it in TARGETS]
QUERIES += [(it["expr"], it["annotations"]["summary"]) for it in RULES]
# What a sound host that is on its own does not have.
UNSEEN = {
    "scef_canary_rollbacks_total",
    "scef_cluster_hosts",
    "scef_cluster_resends_total",
    "scef_cluster_stale_letters_total",
    "scef_decisions_dropped_total",
    "scef_http_connections_refused_total",
    "scef_jwks_failures_total",
    "scef_notification_overflows_total",
    "scef_notifications_abandoned_total",
    "scef_notifications_dropped_total",
    "scef_policy_chain_version",
    "scef_policy_faults_total",
    "scef_reload_failed",
}


def promtool(*arguments, text=None):
    command = [program("promtool", "prometheus"), *arguments]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=PATIENCE * 4)


def passes(run):
    assert run.returncode == 0, run.stdout + run.stderr


def metrics_in(query):
    return set(re.findall(r"\bscef_\w+", query))


def labels_in(query, text):
    lists = re.findall(r"\b(?:by|on) \((.*?)\)", query)
    names = [name for it in lists for name in re.findall(r"\w+", it)]
    names += re.findall(r'(\w+)(?:=|!=|=~|!~)"', query)
    names += re.findall(r"{{ ?(?:\$labels\.)?(\w+) ?}}", text)
    return set(names) - {"instance", "job"}


def test_the_rules_are_valid():
    passes(promtool("check", "rules", "--lint-fatal", FOLDER / "alerts.yml"))
    for rule in RULES:
        assert rule["labels"]["severity"] in ("warning", "critical")
        assert ". " in rule["annotations"]["summary"], "say what is wrong, and then what to do"


def test_every_alert_fires_in_its_unit_test():
    passes(promtool("test", "rules", FOLDER / "alerts_test.yml"))
    tests = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    fired = {
        it["alertname"] for test in tests for it in test["alert_rule_test"] if it["exp_alerts"]
    }
    assert fired == {it["alert"] for it in RULES}


def test_the_dashboards_queries_are_promql(tmp_path):
    queries = [it["expr"].replace("$__rate_interval", "1m") for it in TARGETS]
    rules = [{"record": f"query_{n}", "expr": it} for n, it in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    passes(promtool("check", "rules", tmp_path / "rules.yml"))


def test_panels_follow_the_dashboards_variables_and_do_not_overlap():
    panels, cells = DASHBOARD["panels"], []
    variables = {it["name"]: it["type"] for it in DASHBOARD["templating"]["list"]}
    assert variables == {"datasource": "datasource", "instance": "query"}
    for panel in panels:
        assert panel["type"] == "row" or panel["datasource"]["uid"] == "${datasource}"
        x, y, w, h = (panel["gridPos"][it] for it in "xywh")
        cells += [(x + right, y + down) for right in range(w) for down in range(h)]
    assert len(set(cells)) == len(cells)
    assert len({it["id"] for it in panels}) == len(panels)
    for target in TARGETS:
        assert not re.search(r'scef_\w+\b(?!{instance=~"\$instance")', target["expr"])


def test_every_metric_has_help_and_is_in_the_manual():
    described = ROOT / "host/server/src/telemetry/help.rs"
    sources = {it: it.read_text() for it in (ROOT / "host").glob("*/src/**/*.rs")}
    names = {path: set(re.findall(r'"scef_(\w+)"', text)) for path, text in sources.items()}
    helped = names.pop(described)
    assert helped == set().union(*names.values())
    manual = (ROOT / "docs/operations.md").read_text()
    assert [it for it in helped if f"`{it}`" not in manual] == []


def test_a_hosts_metrics_are_well_formed_and_are_the_ones_that_are_queried(simulated):
    acme = simulated
    create(acme)
    acme.order(action="send", data="21.5C")
    httpx.get(f"{acme.root}/sandbox/v1", headers={"Authorization": "Bearer invented"})

    def scrape():
        text = acme.host.admin.get(acme.host.admin.base_url.join("/metrics")).text
        late = ["scef_notification_attempts_total", "scef_accounting_lag_seconds"]
        return all(it in text for it in late) and text

    text = until(scrape, "a notification, and the accounting")
    passes(promtool("check", "metrics", text=text))

    labels = {}
    for name, given in re.findall(r"^(scef_\w+)(?:{(.*)})? ", text, re.M):
        labels.setdefault(name, set()).update(re.findall(r'(\w+)="', given))
    sources = [it.read_text() for it in (ROOT / "host").glob("*/src/**/*.rs")]
    for name in UNSEEN - set(labels):
        # Labels are written just before or after the name.
        places = [
            source[max(0, it.start() - 150) : it.end() + 100]
            for source in sources
            for it in re.finditer(rf'\b(?:counter|gauge)!\(\s*"{name}"', source)
        ]
        assert places, f"{name} is not in the source"
        labels[name] = set(re.findall(r'"(\w+)"(?: =>|,)', " ".join(places)))

    literals = {it for source in sources for it in re.findall(r'"(\w+)"', source)}
    for query, legend in QUERIES:
        assert metrics_in(query) <= set(labels), query
        known = {label for name in metrics_in(query) for label in labels[name]}
        assert labels_in(query, legend) <= known, query
        assert set(re.findall(r'\b(?!job)\w+!?="(\w+)"', query)) <= literals, query
    for variable in DASHBOARD["templating"]["list"]:
        assert metrics_in(variable["query"]) <= set(labels)
