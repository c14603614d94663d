"""Observed names as workloads or as the microservices of a spec."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from reliplace.api.service import ReliableServiceSpec
from reliplace.discovery import harmless
from reliplace.discovery.evidence.observations import Observations, Party
from reliplace.discovery.inventory import Inventory, Link, Workload

_Target = TypeVar("_Target", bound=Hashable)
_NAME_LABELS = ("app.kubernetes.io/name", "app.kubernetes.io/component", "app", "service.istio.io/canonical-name")
_CLUSTER_HOST = re.compile(r"(?:[^.]+\.)?([^.]+)\.([^.]+)\.svc(?:\..*)?")


def _stem(name: str) -> str:
    """
    >>> {_stem(name) for name in ("CartService", "cart_svc", "cart")}
    {'cart'}
    """
    return re.sub(r"(?<=.)(service|svc|server)$", "", re.sub(r"[\W_]", "", name.lower()))


class _Names(Generic[_Target]):
    """A name counts as written, then by an alias, then whatever its spelling. One that fits several fits none."""

    def __init__(self, namespace: str, exact: Mapping[str, _Target], loose: Iterable[tuple[str, _Target]] = ()) -> None:
        self._namespace, self._exact = namespace, exact
        self._stems: defaultdict[str, set[_Target]] = defaultdict(set)
        self._labels: defaultdict[str, set[_Target]] = defaultdict(set)
        self._endings: defaultdict[str, set[_Target]] = defaultdict(set)
        for name, target in exact.items():
            self._stems[_stem(name)].add(target)
            for dash in re.finditer("-", name):  # After a release's name.
                self._endings[_stem(name[dash.end() :])].add(target)
        for name, target in loose:
            self._labels[_stem(name)].add(target)

    def find(self, party: Party, aliases: Iterable[str] = ()) -> _Target | None:
        party = _located(party)
        if party.namespace not in ("", self._namespace):
            return None
        name = party.name.removesuffix(f".{self._namespace}")
        for fits in (
            {self._exact[name]} if name in self._exact else set(),
            {self._exact[alias] for alias in aliases if alias in self._exact},
            *(index.get(_stem(name), set()) for index in (self._stems, self._labels, self._endings)),
        ):
            if len(fits) == 1:
                return next(iter(fits))
        return None


def _located(party: Party) -> Party:
    return Party(*match.groups()) if (match := _CLUSTER_HOST.fullmatch(party.name)) else party


class Seen(NamedTuple):
    times: int
    share: float
    source: str
    is_detached: bool


def _between(
    observations: Observations, targets: Mapping[Party, _Target | None]
) -> dict[tuple[_Target, _Target], Seen]:
    """Sources may show the same requests, so they are not added up: the largest share counts."""
    found: dict[tuple[_Target, _Target], Seen] = {}
    for calls in observations.sources:
        served: Counter[_Target | None] = Counter()
        made: Counter[tuple[_Target, _Target]] = Counter()
        waited = set()
        for party, count in calls.served.items():
            served[targets[party]] += count
        for (a, b), count in calls.made.items():
            if (caller := targets[a]) is not None and (callee := targets[b]) not in (None, caller):
                assert callee is not None
                made[caller, callee] += count
                waited |= set() if (a, b) in calls.detached else {(caller, callee)}
        for ends, count in made.items():
            total = served[ends[0]]
            is_share = 0 < count <= total
            how_often = f"{count:,} of {total:,} requests" if is_share else f"{count:,} calls" if count else "seen"
            seen = Seen(count, count / total if is_share else 1.0, f"{how_often} in {calls.source}", ends not in waited)
            found[ends] = max(found.get(ends, seen), seen, key=lambda each: (each.times > 0, each.share))
    return found


@dataclass
class Matched:
    links: list[Link] = field(default_factory=list)
    entered: Counter[Workload] = field(default_factory=Counter)


def matched(inventory: Inventory, observations: Observations) -> Matched:
    """An inventory with no workloads gets one for each name. What does not match goes in its notes and gaps."""
    if not observations.sources:
        return Matched()
    inventory.notes += observations.notes
    find = _of_workloads(inventory, observations) if inventory.workloads else _made_up(inventory, observations).get
    targets = {party: find(party) for party in observations.parties}
    found = Matched()
    for (caller, callee), seen in _between(observations, targets).items():
        optional = "its caller does not wait for it" * seen.is_detached
        found.links.append(Link(caller, callee, seen.source, False, None, optional, seen.share, seen.times))
    own = {party: each for party, each in targets.items() if each and not (each.namespace and each in inventory.spare)}
    for calls in observations.sources:
        entered = Counter(calls.entered)
        for (a, b), count in calls.made.items():
            if a not in own and harmless.role_by_name(a.name) != harmless.TELEMETRY:
                entered[b] += count
            elif a in own and targets[b] is None and not harmless.role_by_name(b.name):
                message = f"{own[a].microservice} calls {b} in {calls.source}, which matches no workload here"
                inventory.gaps.setdefault(str(b), ("Unmatched", message))
        for party in filter(own.__contains__, entered):
            found.entered[own[party]] += entered[party]
    if unmatched := [str(party) for party, target in targets.items() if target is None]:
        inventory.notes.append(f"these observed names match no workload: {', '.join(unmatched)}")
    return found


def _of_workloads(inventory: Inventory, observations: Observations) -> Callable[[Party], Workload | None]:
    exact = inventory.backends | inventory.folded | {each.name: each for each in inventory.workloads if each.pods}
    labelled = [(each.labels[key], each) for each in inventory.workloads for key in _NAME_LABELS if key in each.labels]
    names = _Names(inventory.namespace, exact, labelled)

    def find(party: Party) -> Workload | None:
        aliases = sorted(observations.aliases.get(party, ()))
        hosts = [f"{name}.{party.namespace}" for name in (party.name, *aliases)] if party.namespace else [party.name]
        return names.find(party, aliases) or next(filter(None, map(inventory.resolve, hosts)), None)

    return find


def _made_up(inventory: Inventory, observations: Observations) -> dict[Party, Workload]:
    """A callee that only its clients name may be one that reports under a like name. Otherwise it is external."""
    made: dict[Party, Workload] = {}
    for party in sorted(observations.reporting):
        if party.namespace in ("", inventory.namespace):
            same = next((each for other, each in made.items() if other.name == party.name and not each.namespace), None)
            made[party] = same or inventory.add("Deployment", party.name)
        else:
            made[party] = inventory.add("Service", party.name, party.namespace, "it is in another namespace")
    inventory.notes.append("there were no manifests, so each workloadRef is a guess from an observed name")
    exact = {alias: each for party, each in made.items() for alias in sorted(observations.aliases.get(party, ()))}
    exact |= {party.name: each for party, each in made.items()}
    outside: dict[str, Workload] = {}
    for party in sorted(
        set(observations.parties) - made.keys(), key=lambda each: (each.name.lower() != each.name, each)
    ):
        name, stem = _located(party).name, _stem(_located(party).name)
        like = [each for other, each in exact.items() if _stem(other) == stem]
        if found := exact.get(name) or (like[0] if len(set(like)) == 1 else outside.get(stem)):
            made[party] = found
        else:
            why = "only its clients name it; give its reliability, or a workloadRef"
            made[party] = outside[stem] = inventory.add("External", name, why=why)
    return made


def home_of(observations: Observations) -> str | None:
    """The namespace that most of what is called is in."""
    called = {b for calls in observations.sources for b in (*(b for _, b in calls.made), *calls.entered)}
    spaces = Counter(sorted(party.namespace for party in called if party.namespace))
    return next((space for space, _ in spaces.most_common(1)), None)


class Lacking(NamedTuple):
    calls: dict[tuple[str, str], Seen]
    """By caller and callee. A callee that is no microservice has its observed name."""
    unmatched: list[str]


def lacking(spec: ReliableServiceSpec, inventory: Inventory, observations: Observations) -> Lacking:
    """Observed calls of the spec's microservices that it does not have."""
    exact = {ref.name: m.name for m in spec.microservices if (ref := m.workload_ref or m.service_ref)}
    exact = {name: name for name in spec.by_name} | exact
    names, find = _Names(inventory.namespace, exact), _of_workloads(inventory, observations)
    own = {
        party: names.find(party, observations.aliases.get(party, ())) or ((w := find(party)) and exact.get(w.name))
        for party in observations.parties
    }
    known = {(each.name, call.to) for each in spec.microservices for call in each.calls}
    seen = _between(observations, {party: name or f" {party}" for party, name in own.items()})
    calls = {
        (caller, callee.strip()): each
        for (caller, callee), each in sorted(seen.items())
        if caller in spec.by_name and (caller, callee) not in known
        if harmless.TELEMETRY not in (harmless.role_by_name(caller), harmless.role_by_name(callee.strip()))
    }
    return Lacking(calls, [str(party) for party, name in own.items() if not name])
