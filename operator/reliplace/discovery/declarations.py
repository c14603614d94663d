"""Calls and entries that objects declare: NetworkPolicies, Diktyo's AppGroups, routes and exposed Services."""

from collections.abc import Iterator

from reliplace.api import units
from reliplace.api.errors import InputError, validated
from reliplace.api.kubernetes import LabelSelector
from reliplace.cluster.documents import Document
from reliplace.discovery.inventory import Inventory, Link, Workload
from reliplace.discovery.manifests import dig, each

_DIKTYO_LABEL = "appgroup.diktyo.x-k8s.io.workload"


def policy_links(inventory: Inventory) -> Iterator[Link]:
    """What a policy allows is only a guess at what happens. A rule that allows everybody says nothing."""

    def selected(selector: object) -> list[Workload]:
        parsed = validated(LabelSelector, selector or {})
        specific = parsed.match_labels or parsed.match_expressions
        return [workload for workload in inventory.workloads if specific and parsed.matches(workload.labels)]

    for name, policy in inventory.objects("NetworkPolicy").items():
        try:
            subjects = selected(dig(policy, "spec", "podSelector"))
            for direction, key in (("ingress", "from"), ("egress", "to")):
                peers = [peer for rule in each(policy, "spec", direction) for peer in each(rule, key)]
                others = [
                    w for peer in peers if "namespaceSelector" not in peer for w in selected(peer.get("podSelector"))
                ]
                pairs = [(other, own) if key == "from" else (own, other) for own in subjects for other in others]
                yield from (Link(a, b, f"NetworkPolicy {name} allows it", True) for a, b in pairs if a is not b)
        except InputError as error:
            inventory.notes.append(f"NetworkPolicy {name} is not read: {error}")


def app_group_links(inventory: Inventory) -> Iterator[Link]:
    def named(group: str, item: object) -> list[Workload]:
        name, label = dig(item, "workload", "name"), dig(item, "workload", "selector")
        found = [w for w in inventory.workloads if w.name == name]
        found = found or [w for w in inventory.workloads if label and label in (w.name, w.labels.get(_DIKTYO_LABEL))]
        if not found:
            inventory.notes.append(f"AppGroup {group} names {name}, which is no workload here")
        return found

    for group, body in inventory.objects("AppGroup").items():
        for item in each(body, "spec", "workloads"):
            for dependency in each(item, "dependencies"):
                bandwidth = dependency.get("minBandwidth")
                try:
                    bandwidth = str(bandwidth) if bandwidth and units.bandwidth(bandwidth) else None
                except ValueError as error:
                    inventory.notes.append(f"AppGroup {group}: minBandwidth: {error}")
                    bandwidth = None
                if "maxNetworkCost" in dependency:
                    inventory.notes.append(f"AppGroup {group}: maxNetworkCost has no unit, so it gives no deadline")
                pairs = [(a, b) for a in named(group, item) for b in named(group, dependency) if a is not b]
                yield from (Link(a, b, f"AppGroup {group}", False, bandwidth) for a, b in pairs)


def entries(inventory: Inventory) -> dict[Workload, str]:
    """The workloads that are reached from outside, each with what exposes it."""
    exposed = {
        name: f"Service {name} is a {kind}"
        for name, service in inventory.objects("Service").items()
        if (kind := dig(service, "spec", "type")) in ("LoadBalancer", "NodePort")
    }
    for name, ingress in inventory.objects("Ingress").items():
        paths = [path for rule in each(ingress, "spec", "rules") for path in each(rule, "http", "paths")]
        for backend in (dig(ingress, "spec", "defaultBackend"), *(path.get("backend") for path in paths)):
            exposed[str(dig(backend, "service", "name") or dig(backend, "serviceName"))] = f"Ingress {name}"
    found = {inventory.backends[service]: why for service, why in exposed.items() if service in inventory.backends}
    for space, route in inventory.manifests.routes:
        for host in _hosts_exposed_by(route, space):
            if host.split(".")[1:2] == [inventory.namespace] and (workload := inventory.resolve(host)):
                found[workload] = f"{route.kind} {route.name}"
    return found


def _hosts_exposed_by(route: Document, namespace: str) -> Iterator[str]:
    """With their namespaces. A route that serves the mesh alone exposes nothing."""
    spec = dig(route.body, "spec")
    if route.kind == "VirtualService":
        gateways = dig(spec, "gateways")
        if isinstance(gateways, list) and any(name != "mesh" for name in gateways):
            for rule in (rule for protocol in ("http", "tcp", "tls") for rule in each(spec, protocol)):
                matches = each(rule, "match")
                if not matches or any(match.get("gateways") != ["mesh"] for match in matches):
                    hosts = (str(dig(target, "destination", "host")) for target in each(rule, "route"))
                    yield from (host if "." in host else f"{host}.{namespace}" for host in hosts)
    elif any(parent.get("kind", "Gateway") != "Service" for parent in each(spec, "parentRefs")):
        for backend in (backend for rule in each(spec, "rules") for backend in each(rule, "backendRefs")):
            if backend.get("kind", "Service") == "Service":
                yield f"{backend.get('name')}.{backend.get('namespace') or namespace}"
