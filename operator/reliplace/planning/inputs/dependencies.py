"""What a service depends on and does not place: pods behind a Service, and things outside the cluster.

What cannot be counted is taken out of the spec and named as a gap, so that the rest of planning never meets it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from reliplace.api.errors import Json
from reliplace.api.kubernetes import Key
from reliplace.api.service import CallSpec, ReliableServiceSpec
from reliplace.api.status import Gap
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.snapshot import Snapshot


@dataclass(frozen=True)
class Dependencies:
    spec: ReliableServiceSpec
    """With only the microservices that are in the cluster and can be read, and with its entry calls spelled out."""
    behind: Mapping[str, Sequence[PodRecord]]
    """For each serviceRef, the pods that its Service selects."""
    externals: Mapping[str, tuple[float, Sequence[tuple[str | None, CallSpec]]]]
    """Each with its reliability and the calls to it. The entry is None."""
    gaps: Sequence[Gap]


def resolve(snapshot: Snapshot, namespace: str, spec: ReliableServiceSpec) -> Dependencies:
    behind, outside, gaps = {}, {}, [Gap(kind=each.kind, name=each.name, message=each.message) for each in spec.gaps]
    for name, each in spec.by_name.items():
        if each.external:
            outside[name] = each.external.reliability
            if not each.external.reliability:
                gaps.append(
                    Gap(kind="External", name=name, message=f"{name} is outside the cluster; give its reliability")
                )
        elif ref := each.service_ref:
            key = (ref.namespace or namespace, ref.name)
            if gap := _unreadable(snapshot, name, key, namespace):
                outside[name] = None
                gaps.append(gap)
            else:
                behind[name] = snapshot.pods_behind(key)
    entry = spec.entry.calls or _default_entry_calls(spec)
    reached = _reached(spec, [call.to for call in entry])
    gaps += [
        Gap(
            kind="NotCalled",
            name=name,
            message=f"no call from the entry reaches {name}; add it to spec.entry.calls if it is needed",
        )
        for name in spec.by_name
        if name not in reached
    ]
    calls = {name: _onward(spec, each.calls, outside) for name, each in spec.by_name.items() if name not in outside}
    callers: dict[str | None, list[CallSpec]] = {None: _onward(spec, entry, outside), **calls}  # type: ignore[dict-item]
    inside = {caller: [call for call in made if call.to not in outside] for caller, made in callers.items()}
    fields: Json = {name: getattr(spec, name) for name in type(spec).model_fields} | {
        "entry": spec.entry.model_copy(update={"calls": inside[None]}),
        "microservices": [
            each if inside[name] == each.calls else each.model_copy(update={"calls": inside[name]})
            for name in calls
            for each in [spec.by_name[name]]
        ],
    }
    externals = {
        name: (reliability, [(caller, call) for caller, made in callers.items() for call in made if call.to == name])
        for name, reliability in outside.items()
        if reliability
    }
    return Dependencies(spec.model_construct(**fields), behind, externals, gaps)


def _unreadable(snapshot: Snapshot, name: str, key: Key, home: str) -> Gap | None:
    """A Service that is missing where it could have been read is no gap: it has no pod, and so is down."""
    service, remedy = snapshot.services.get(key), "declare it as external, with its reliability"
    if service and service.spec.get("type") == "ExternalName":
        return Gap(
            kind="ExternalName",
            name=name,
            message=f"Service {key[1]} leads to {service.spec.get('externalName')}; {remedy}",
        )
    if service and not service.spec.get("selector"):
        return Gap(kind="NoSelector", name=name, message=f"Service {key[1]} selects no pods; {remedy}")
    if key[0] in snapshot.assumed and not snapshot.pods_behind(key):
        message = f"no Deployment or StatefulSet in the input is behind Service {key[1]}, so its pods are not known"
        return Gap(kind="NoPods", name=name, message=message)
    seen = ("", key[0]) in snapshot.namespaces or (service and key[0] in snapshot.pods_by_namespace)
    if key[0] != home and not seen:
        return Gap(
            kind="Namespace", name=name, message=f"Service {key[1]} is in namespace {key[0]}, whose pods were not read"
        )
    return None


def _onward(spec: ReliableServiceSpec, calls: Sequence[CallSpec], outside: Collection[str]) -> list[CallSpec]:
    """Whoever calls something outside also depends on what that calls in turn."""
    found, waiting = {call.to: call for call in calls}, [call for call in calls if call.to in outside]
    for through in waiting:
        for call in spec.by_name[through.to].calls:
            optional, share = through.optional or call.optional, through.share * call.share
            if call.to not in found or (found[call.to].optional and not optional):
                found[call.to] = CallSpec.model_construct(to=call.to, optional=optional, share=share)
                waiting += [found[call.to]] * (call.to in outside)
    return list(found.values())


def _reached(spec: ReliableServiceSpec, starts: Iterable[str]) -> set[str]:
    reached = set(starts)
    while more := {call.to for name in reached for call in spec.by_name[name].calls} - reached:
        reached |= more
    return reached


def _default_entry_calls(spec: ReliableServiceSpec) -> list[CallSpec]:
    """One to each microservice that nobody calls, and to the first by name of a cycle that nobody calls."""
    callees = {call.to for each in spec.microservices for call in each.calls if call.to != each.name}
    roots = [name for name in spec.by_name if name not in callees]
    if len(_reached(spec, roots)) < len(spec.by_name):
        import networkx as nx  # Slow to import, and rarely needed.

        called_by: nx.DiGraph[str] = nx.DiGraph([(call.to, m.name) for m in spec.microservices for call in m.calls])
        roots += [min(cycle) for cycle in nx.attracting_components(called_by) if len(cycle) > 1]
    return [CallSpec(to=name) for name in roots]
