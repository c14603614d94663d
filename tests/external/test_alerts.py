import json
import subprocess

import pytest
import yaml

from tests.support.harness import CHART
from tests.support.tools import program

RULES = CHART / "files/alerts.yaml"
SHOP = 'namespace="default",service="shop"'


def condition(name):
    return f'reliplace_service_condition{{{SHOP},condition="{name}"}}'


# Each alert's series, a sample a minute for 40 minutes: when all is well, and when it should fire.
CASES = {
    "ReliplaceServiceDown": {condition("Ready"): ("1x37 0 0 0", "1x30 0x9")},
    "ReliplaceServiceBelowTarget": {
        f"reliplace_service_observed_reliability{{{SHOP}}}": ("0.99999x40", "0.999x40"),
        f"reliplace_service_target_reliability{{{SHOP}}}": ("0.9999x40", "0.9999x40"),
    },
    "ReliplaceServiceDegraded": {condition("Degraded"): ("0x30 1x9", "1x40")},
    "ReliplaceServiceUnplaceable": {condition("Placed"): ("1x40", "0x40")},
    "ReliplaceFailoversFrequent": {f'reliplace_failovers_total{{{SHOP},microservice="web"}}': ("0x30 1x9", "0+1x40")},
    "ReliplaceNoLeader": {
        'reliplace_leader{instance="a"}': ("0x40", "0x40"),
        'reliplace_leader{instance="b"}': ("1x40", "1x30 0x9"),
    },
    "ReliplaceNodeTakenForDead": {'reliplace_probe_verdicts_total{outcome="dead"}': ("1x40", "0x35 1x4")},
    "ReliplaceProbesBlocked": {'reliplace_probe_nodes{state="blocked"}': ("0x30 1x9", "1x40")},
    "ReliplaceViewStale": {"reliplace_view_age_seconds": ("25x40", "0+60x40")},
    "ReliplaceReconcileErrors": {"reliplace_reconcile_errors_total": ("0x37 1 1 1", "0+1x40")},
}


def test_every_alert_has_a_case_and_a_runbook_line():
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    assert {rule["alert"] for rule in rules if rule["annotations"]["runbook"]} == set(CASES)


@pytest.mark.parametrize("alert", CASES)
def test_promtool_sees_it_fire_when_it_should_and_not_otherwise(alert, tmp_path):
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": series, "values": values[firing]} for series, values in CASES[alert].items()],
            "promql_expr_test": [
                {
                    "expr": f'count(ALERTS{{alertname="{alert}",alertstate="firing"}}) or vector(0)',
                    "eval_time": "40m",
                    "exp_samples": [{"labels": "{}", "value": firing}],
                }
            ],
        }
        for firing in (0, 1)
    ]
    (tmp_path / "tests.yaml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    done = subprocess.run(
        [program("promtool"), "test", "rules", tmp_path / "tests.yaml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
