"""Findings about disruption budgets. They concern drains, which the figures leave out, so they gain nothing there."""

from collections.abc import Iterator
from contextlib import suppress

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.cluster.records import PlainRecord, WorkloadRecord
from reliplace.planning.findings.rules import Remedy, Rule
from reliplace.planning.findings.scenario import Scenario


def remedies(scenario: Scenario) -> Iterator[Remedy]:
    service, seen = scenario.service, set()
    budgets = service.snapshot.budgets_by_namespace.get(service.meta.namespace, ())
    for name, workload in service.workloads.items():
        m, ref = service.spec.position[name], service.spec.by_name[name].workload_ref
        count, least = len(scenario.hosts[m]), service.microservice(name).min_available
        with suppress(ValueError):  # The API server would refuse such a budget.
            covering = [each for each in budgets if each.covers(workload.template.metadata.labels)]
            if ref and not covering and m in service.model.required and count > least and workload.selector:
                message = f"{name} has no disruption budget, so drains may evict all its replicas at once: add one."
                yield Remedy(Rule.NO_BUDGET, ref.kind, workload.meta, message, manifest=_budget(workload, least))
            for budget in (each for each in covering if each.meta.name not in seen):
                seen.add(budget.meta.name)
                yield from _blocking(scenario, budget, name)


def _blocking(scenario: Scenario, budget: PlainRecord, name: str) -> Iterator[Remedy]:
    """A store's owner may well mean to block drains."""
    service = scenario.service
    covered = [each for each, own in service.workloads.items() if budget.covers(own.template.metadata.labels)]
    count = sum(max(service.workloads[n].replicas, len(scenario.hosts[service.spec.position[n]])) for n in covered)
    pods = service.snapshot.pods_by_namespace.get(service.meta.namespace, ())
    own = {pod.key for each in covered for pod in service.pods.get(each, ())}
    count += sum(budget.covers(pod.labels) for pod in pods if pod.key not in own)
    if count and budget.kept_of(count) >= count:
        least = service.microservice(name).min_available
        is_safe = covered == [name] and count > least and not service.workloads[name].store
        patch = {"metadata": _needs(least), "spec": {"minAvailable": None, "maxUnavailable": 1}} if is_safe else None
        advice = "allow one" if is_safe else "allow one once a replica can be spared"
        message = f"{budget.meta.name} lets no pod of {', '.join(covered)} be evicted, so drains hang: {advice}."
        workload = service.workloads[name].meta
        yield Remedy(Rule.BLOCKING_BUDGET, "PodDisruptionBudget", budget.meta, message, patch=patch, workload=workload)


def _needs(least: int) -> Json:
    """Or the next audit would guess from the budget that all but one are needed."""
    return {"annotations": {names.MIN_AVAILABLE: str(least)}}


def _budget(workload: WorkloadRecord, least: int) -> Json:
    selector = workload.selector and workload.selector.model_dump(by_alias=True, exclude_defaults=True)
    return {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": {"name": workload.meta.name, "namespace": workload.meta.namespace, **_needs(least)},
        "spec": {"maxUnavailable": 1, "selector": selector},
    }
