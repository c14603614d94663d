"""A ReliableService for an existing application, with the evidence for each line as a comment."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from reliplace.api import names, yamlio
from reliplace.api.errors import InputError, Json, validated
from reliplace.api.service import ReliableServiceSpec
from reliplace.cluster.documents import Document
from reliplace.discovery import addresses, declarations
from reliplace.discovery.budgets import guessed_min_available
from reliplace.discovery.inventory import Inventory, Link, Workload

_PLAIN = re.compile(r"[a-z][a-z0-9.-]*")
_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


class Proposal:
    def __init__(self, documents: Iterable[Document], namespace: str, name: str, default: str | None = None) -> None:
        self._name = name
        self.inventory = inventory = Inventory(documents, namespace, default)
        if not set(inventory.workloads) - inventory.spare:
            raise InputError(f"found no Deployment or StatefulSet to adopt in namespace {namespace}")
        self.links: dict[tuple[Workload, Workload], Link] = {}
        found = chain(
            declarations.app_group_links(inventory), addresses.links(inventory), declarations.policy_links(inventory)
        )
        for link in sorted(found, key=lambda link: link.guessed):
            self.links.setdefault((link.caller, link.callee), link)
        self._entries = declarations.entries(inventory)
        wanted = self._entries.keys() | {callee for caller, callee in self.links if caller not in inventory.spare}
        inventory.workloads = [each for each in inventory.workloads if each not in inventory.spare or each in wanted]
        self.links = {ends: link for ends, link in self.links.items() if set(ends) <= set(inventory.workloads)}
        self._quorums = {each: guessed_min_available(inventory, each) for each in inventory.workloads}
        self._required = self._reached(self._entries or [each for each in inventory.workloads if each.replicas])
        # Many applications keep their addresses in code. Leaving those callees out would flatter the figure.
        served = [
            (name, each) for name, each in inventory.backends.items() if each.replicas and each in inventory.workloads
        ]
        called = {callee for caller, callee in self.links if any(caller is workload for _, workload in served)}
        self.presumed: list[Workload] = []
        """Taken to be needed, although no call from the entry was found."""
        for service, workload in sorted(served, key=lambda each: each[1] in called):
            if workload not in self._required:
                self.presumed.append(workload)
                self._entries[workload] = f"GUESS: it has Service {service}, so code may call it"
                self._required = self._reached(self._entries)
        idle = [each for each in inventory.workloads if not each.replicas and each not in self._required]
        inventory.notes += [f"{each.kind} {each.name} is left out: it has no replicas, and no caller" for each in idle]
        inventory.workloads = [each for each in inventory.workloads if each not in idle]
        self.links = {ends: link for ends, link in self.links.items() if set(idle).isdisjoint(ends)}
        self.notes = list(dict.fromkeys([*inventory.notes, *self._doubts()]))

    def text(self, with_namespace: bool = True, observe_only: bool = False, with_locality: bool = True) -> str:
        lines = ["# Check the calls before applying. Every call is taken to be required: add `optional: true` to those"]
        lines += ["# that may fail harmlessly. Reliabilities are the defaults, which are assumptions."]
        if self.notes:
            lines += ["#", "# Could not be worked out:", *(f"# - {_one_line(note)}" for note in self.notes)]
        lines += [
            f"apiVersion: {names.API_VERSION}",
            "kind: ReliableService",
            "metadata:",
            f"  name: {_scalar(self._name)}",
        ]
        lines += [f"  namespace: {_scalar(self.inventory.namespace)}"] * with_namespace
        spare = max(
            len(self._required), sum(each.replicas - 1 for each in self.inventory.workloads if each.kind != "Service")
        )
        lines += ["spec:", *["  observeOnly: true"] * observe_only, "  backups:", "    mode: Active"]
        lines += [f"    budget: {spare}  # Replica counts stay yours. Status recommends how to spend this."]
        if with_locality and any(min(a.replicas, b.replicas) > 1 and b.kind != "Service" for a, b in self.links):
            lines += [
                "  traffic:",
                "    locality: Node  # Sets the Services' trafficDistribution, so that a request stays in one cell.",
            ]
        if self._entries:
            lines += ["  entry:", "    calls:"]
            lines += [f"    - to: {_scalar(w.microservice)}  # {_one_line(why)}" for w, why in self._entries.items()]
        if gaps := list(self.inventory.gaps.items())[:100]:
            lines.append(
                "  gaps:  # Reports list these. Remove each that is harmless, or add it as an external microservice."
            )
            lines += [
                f"  - {{kind: {kind}, name: {_scalar(name)}, message: {json.dumps(why[:1000])}}}"
                for name, (kind, why) in gaps
            ]
        lines.append("  microservices:")
        for workload in self.inventory.workloads:
            lines += self._microservice(workload)
        text = "\n".join(lines) + "\n"
        validated(ReliableServiceSpec, yamlio.load(text)[0][1]["spec"], "spec")
        return text

    def body(self) -> Json:
        """As things stand, with nothing proposed for the Services."""
        body: Json = yamlio.load(self.text(with_locality=False))[0][1]
        return body

    def _reached(self, starts: Iterable[Workload]) -> set[Workload]:
        reached = set(starts)
        while more := {callee for caller, callee in self.links if caller in reached} - reached:
            reached |= more
        return reached

    def _microservice(self, workload: Workload) -> Iterator[str]:
        yield f"  - name: {_scalar(workload.microservice)}"
        if workload.kind == "Service":
            space = f", namespace: {_scalar(workload.namespace)}" if workload.namespace else ""
            yield f"    serviceRef: {{name: {_scalar(workload.name)}{space}}}  # {_one_line(workload.why)}"
        else:
            yield f"    workloadRef: {{kind: {workload.kind}, name: {_scalar(workload.name)}}}"
        if quorum := self._quorums[workload]:
            yield f"    minAvailable: {quorum[0]}  # GUESS: PodDisruptionBudget {_one_line(quorum[1])} keeps this many"
        own = sorted(
            (link for link in self.links.values() if link.caller is workload), key=lambda link: link.callee.microservice
        )
        if own:
            yield "    calls:"
        for link in own:
            yield f"    - to: {_scalar(link.callee.microservice)}  # {'GUESS: ' * link.guessed}{_one_line(link.source)}"
            if link.bandwidth:
                yield f"      bandwidth: {_scalar(link.bandwidth)}"

    def _doubts(self) -> Iterator[str]:
        workloads, called = self.inventory.workloads, {callee for _, callee in self.links}
        if not self._entries:
            roots = ", ".join(workload.microservice for workload in workloads if workload not in called)
            yield f"nothing is exposed, so traffic is taken to enter at what nobody calls: {roots or 'one of a cycle'}"
        if self.presumed:
            presumed = ", ".join(workload.microservice for workload in self.presumed)
            yield f"who calls these? They are listed under entry so that they count; move or remove them: {presumed}"
        for workload in workloads:
            if workload not in self._required:
                yield f"no call from the entry to {workload.microservice} was found, so its failure does not count"
        if bare := [workload.microservice for workload in workloads if not workload.has_requests]:
            yield f"these request no CPU or memory, so they fit anywhere: {', '.join(bare)}"


def _scalar(text: str) -> str:
    return text if _PLAIN.fullmatch(text) and text not in _NOT_TEXT else json.dumps(text)


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
