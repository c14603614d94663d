"""One namespace's call graph and entries, from its manifests and from what was observed."""

from collections.abc import Collection, Iterable, Iterator

from reliplace.api.errors import InputError
from reliplace.discovery import addresses, declarations, harmless
from reliplace.discovery.evidence import matching
from reliplace.discovery.evidence.observations import Observations
from reliplace.discovery.inventory import Inventory, Link, Workload

Ends = tuple[Workload, Workload]


class CallGraph:
    def __init__(self, inventory: Inventory, observations: Observations | None = None) -> None:
        self.inventory = inventory
        self.links: dict[Ends, Link] = {}
        self.entries = declarations.entries(inventory)
        """Each with its evidence. With none, traffic enters at whatever nobody calls."""
        self.entry_shares: dict[Workload, float] = {}
        found = [*addresses.links(inventory), *declarations.policy_links(inventory)]
        seen = matching.matched(inventory, observations or Observations())
        if not set(inventory.workloads) - inventory.spare:
            raise InputError(f"found no Deployment or StatefulSet to adopt in namespace {inventory.namespace}")
        grouped = _one_way(list(declarations.app_group_links(inventory)), [*found, *seen.links], self.entries)
        for link in sorted([*grouped, *found], key=lambda link: (bool(link.optional), link.guessed)):
            self.links.setdefault((link.caller, link.callee), link)
        for link in seen.links:
            if known := self.links.get((link.caller, link.callee)):
                source = f"{known.source}; {link.source}"
                link = link._replace(source=source, bandwidth=known.bandwidth, optional=known.optional)
            self.links[link.caller, link.callee] = link

        self.harmless = self._harmless()
        self._enter(seen)
        wanted = self.entries.keys() | {callee for caller, callee in self.links if caller not in inventory.spare}
        self._keep(each for each in inventory.workloads if each not in inventory.spare or each in wanted)
        self.presumed: list[Workload] = []
        """Taken to be needed, although no call from the entry was found."""
        self._presume()
        required = self.required
        idle = [each for each in inventory.workloads if not each.replicas and each not in required]
        inventory.notes += [f"{each.kind} {each.name} is left out: it has no replicas, and no caller" for each in idle]
        self._keep(each for each in inventory.workloads if each not in idle)
        self.notes = list(dict.fromkeys([*inventory.notes, *self._doubts()]))

    @property
    def required(self) -> set[Workload]:
        return self._reached(self.entries or [each for each in self.inventory.workloads if each.replicas])

    def _reached(self, starts: Iterable[Workload]) -> set[Workload]:
        reached, needed = set(starts), [ends for ends, link in self.links.items() if not link.optional]
        while more := {callee for caller, callee in needed if caller in reached} - reached:
            reached |= more
        return reached

    def _keep(self, workloads: Iterable[Workload]) -> None:
        self.inventory.workloads = list(workloads)
        kept = set(self.inventory.workloads)
        self.links = {ends: link for ends, link in self.links.items() if kept.issuperset(ends)}

    def _harmless(self) -> dict[Workload, str]:
        """Calls to and from telemetry become optional. In a namespace of nothing else, it is the application."""
        workloads = self.inventory.workloads
        roles = {each: role for each in workloads if (role := harmless.role_of(each))}
        needed = self.entries.keys() | {link.callee for link in self.links.values() if not link.optional}
        roles |= {
            link.callee: harmless.TELEMETRY
            for link in self.links.values()
            if link.optional == harmless.TELEMETRY and link.callee not in needed
        }
        if all(each in roles or each in self.inventory.spare for each in workloads):
            return {}
        for (caller, callee), link in self.links.items():
            sends, scrapes = (roles.get(each) == harmless.TELEMETRY for each in (callee, caller))
            if sends != scrapes:
                self.links[caller, callee] = link._replace(optional=harmless.TELEMETRY if sends else "a scrape")
        return roles

    def _enter(self, seen: matching.Matched) -> None:
        """What a load generator calls is an entry in its place."""
        counts = {each: count for each, count in seen.entered.items() if each not in self.harmless}
        for link in seen.links:
            if self.harmless.get(link.caller) == harmless.LOAD_GENERATOR and link.callee not in self.harmless:
                counts[link.callee] = counts.get(link.callee, 0) + link.observed
        self.entries = {each: why for each, why in self.entries.items() if each not in self.harmless}
        for each, count in counts.items():
            said = f"requests seen to enter here: {count:,}"
            self.entries[each] = f"{self.entries[each]}; {said}" if each in self.entries else said
            self.entry_shares[each] = count / sum(counts.values()) if count else 1.0
        if self.harmless and not self.entries:
            called = {callee for caller, callee in self.links if caller not in self.harmless}
            own = [
                e for e in self.inventory.workloads if e.replicas and e not in {*self.harmless, *self.inventory.spare}
            ]
            for each in sorted(own, key=lambda each: each in called):
                if each not in self._reached(self.entries):
                    self.entries[each] = "GUESS: nothing is exposed, and no other entry leads here"

    def _presume(self) -> None:
        """Many applications keep their addresses in code. Leaving those callees out would flatter the figure."""
        inventory, required = self.inventory, self.required
        served = {
            each: name
            for name, each in reversed(inventory.backends.items())
            if each.replicas and each in inventory.workloads and each not in self.harmless
        }
        called = {callee for caller, callee in self.links if caller in served}
        for workload in sorted(served, key=lambda each: (each in called, served[each])):
            if workload not in required:
                self.presumed.append(workload)
                self.entries[workload] = f"GUESS: it has Service {served[workload]}, so code may call it"
                required = self.required

    def _doubts(self) -> Iterator[str]:
        workloads, called = self.inventory.workloads, {callee for _, callee in self.links}
        if not self.entries:
            roots = ", ".join(workload.microservice for workload in workloads if workload not in called)
            yield f"nothing is exposed, so traffic is taken to enter at what nobody calls: {roots or 'one of a cycle'}"
        if self.presumed:
            presumed = ", ".join(workload.microservice for workload in self.presumed)
            yield f"who calls these? They are listed under entry so that they count; move or remove them: {presumed}"
        counted = self.required | self.harmless.keys()
        for workload in workloads:
            if workload not in counted:
                yield f"no call from the entry to {workload.microservice} was found, so its failure does not count"
        if bare := [workload.microservice for workload in workloads if not workload.has_requests]:
            yield f"these request no CPU or memory, so they fit anywhere: {', '.join(bare)}"


def _one_way(grouped: list[Link], others: Iterable[Link], entries: Collection[Workload]) -> Iterator[Link]:
    """An AppGroup lists many a call at both its ends. Other evidence gives its direction, or else it leads away from
    the entry, or else from the workload that is listed first."""
    listed, known = {link[:2] for link in grouped}, {link[:2] for link in others}
    order = list(entries)
    for start in (None, *(link.caller for link in grouped)):
        order += [start] if start and start not in order else []
        for workload in order:
            order += [link.callee for link in grouped if link.caller is workload and link.callee not in order]
    for link in grouped:
        there, back = link[:2], (link.callee, link.caller)
        if there in known or not (back in listed or back in known):
            yield link
        elif back not in known and order.index(link.caller) < order.index(link.callee):
            yield link._replace(guessed=True, source=f"{link.source}, which lists it both ways")
