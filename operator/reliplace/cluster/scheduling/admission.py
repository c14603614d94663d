"""A template as the API server will admit its pods.

A real pod of the template, or a dry run of one, shows everything that admission adds, webhooks included. What
LimitRange, RuntimeClass and PriorityClass add is also worked out here, for files and for policies newer than the pod.
"""

from collections.abc import Iterable
from typing import Any

from reliplace.api.kubernetes import Container, PodSpec, PodTemplate, has_labels
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.snapshot import Snapshot

_BUILT_IN_PRIORITIES = {"system-cluster-critical": 2_000_000_000, "system-node-critical": 2_000_001_000}


def admitted(snapshot: Snapshot, namespace: str, template: PodTemplate, examples: Iterable[PodRecord]) -> PodTemplate:
    """`examples` are pods that may have been made from the template. The newest that can have been is followed."""
    newest_first = sorted(examples, key=lambda pod: (str(pod.created), not pod.node, pod.name), reverse=True)
    if pod := next((pod for pod in newest_first if _extends(pod, template)), None):
        own = {"node_name": template.spec.node_name, "volumes": template.spec.volumes}
        template = template.model_copy(update={"spec": pod.spec.changed(**own)}).with_labels(pod.labels)
    spec = _with_priority(snapshot, _with_runtime(snapshot, _with_defaults(snapshot, namespace, template.spec)))
    return template.model_copy(update={"spec": spec})


def _extends(pod: PodRecord, template: PodTemplate) -> bool:
    """Admission adds. A pod that lacks something of the template is from an earlier one."""
    has, wants = pod.spec, template.spec
    lists: list[tuple[list[Any], list[Any]]] = [
        (has.tolerations, wants.tolerations),
        (has.affinity.node_affinity.preferred, wants.affinity.node_affinity.preferred),
    ]
    counted: list[tuple[list[Any], list[Any]]] = [
        (has.topology_spread_constraints, wants.topology_spread_constraints),
        (has.affinity.pod_affinity.required, wants.affinity.pod_affinity.required),
        (has.affinity.pod_anti_affinity.required, wants.affinity.pod_anti_affinity.required),
    ]
    return (
        has_labels(pod.labels, template.metadata.labels)
        and has_labels(has.node_selector, wants.node_selector)
        and wants.affinity.node_affinity.required in (None, has.affinity.node_affinity.required)
        and wants.priority_class_name in ("", has.priority_class_name)
        and wants.runtime_class_name in ("", has.runtime_class_name)
        and all(has.demand.get(name, 0) >= amount for name, amount in wants.demand.items())
        and all(item in found for found, wanted in lists for item in wanted)
        and all({t.topology_key for t in found} >= {t.topology_key for t in wanted} for found, wanted in counted)
    )


def _with_defaults(snapshot: Snapshot, namespace: str, spec: PodSpec) -> PodSpec:
    ranges = [each for (space, _), each in sorted(snapshot.limit_ranges.items()) if space == namespace]
    items = [item for each in ranges for item in each.limits if item.type == "Container"]
    if not items:
        return spec

    def filled(container: Container) -> Container:
        requests, limits = container.requests, container.resources.limits
        for item in items:
            limits = item.max | item.default | limits
            requests = item.min | item.max | item.default | item.default_request | requests
        resources = container.resources.model_copy(update={"requests": requests, "limits": limits})
        return container.model_copy(update={"resources": resources})

    return spec.changed(
        containers=list(map(filled, spec.containers)), init_containers=list(map(filled, spec.init_containers))
    )


def _with_runtime(snapshot: Snapshot, spec: PodSpec) -> PodSpec:
    if (runtime := snapshot.runtime_classes.get(("", spec.runtime_class_name))) is None:
        return spec
    return spec.changed(
        overhead=runtime.overhead.pod_fixed,
        node_selector=runtime.scheduling.node_selector | spec.node_selector,
        tolerations=[*spec.tolerations, *runtime.scheduling.tolerations],
    )


def _with_priority(snapshot: Snapshot, spec: PodSpec) -> PodSpec:
    if spec.priority is not None:
        return spec
    classes = {name: each for (_, name), each in snapshot.priority_classes.items()}
    name = spec.priority_class_name or next((name for name, each in classes.items() if each.global_default), "")
    if found := classes.get(name):
        return spec.changed(priority=found.value, preemption_policy=found.preemption_policy, priority_class_name=name)
    return spec.changed(priority=_BUILT_IN_PRIORITIES.get(name, 0))
