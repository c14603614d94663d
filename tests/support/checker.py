"""Checks a printed plan against the manifests that it came from. It imports nothing of the product."""

from collections import Counter
from itertools import pairwise, product

import numpy as np

ZONE = "topology.kubernetes.io/zone"


def _milli(text):
    return int(text.removesuffix("m"))


def _ms(text):
    return int(text.removesuffix("ms"))


class Checker:
    """Takes the manifests of `random_cases`, where every field is given, in plain units."""

    def __init__(self, bodies, results):
        self.nodes = {b["metadata"]["name"]: b for b in bodies if b["kind"] == "Node"}
        self.network = next(b["spec"] for b in bodies if b["kind"] == "ClusterNetwork")
        self.specs = {b["metadata"]["name"]: b["spec"] for b in bodies if b["kind"] == "ReliableService"}
        self.results = [result for result in results if result["placed"]]
        self.links = {frozenset((link["from"], link["to"])): link for link in self.network["links"]}
        touched = set().union(*self.links)
        derived = {"reliability": 1, "latency": None, "bandwidth": float("inf")}
        for name in self.nodes:
            chain = ["cluster/root", *self._zone(name), *([] if name in touched else [name])]
            self.links |= {frozenset(ends): derived for ends in pairwise(chain)}
        self.cpu, self.memory, self.pods = Counter(), Counter(), Counter()
        self.others = [b for b in bodies if b["kind"] == "Pod"]
        load = [(pod["spec"]["nodeName"], pod) for pod in self.others]
        for result in self.results:
            load += [(i["node"], self._micro(result, i["microservice"]).get("template")) for i in result["instances"]]
        for name, pod in (each for each in load if each[1]):
            requests = pod["spec"]["containers"][0]["resources"]["requests"]
            self.cpu[name] += _milli(requests["cpu"])
            self.memory[name] += int(requests["memory"])
            self.pods[name] += 1

    def check_constraints(self):
        for name, body in self.nodes.items():
            allocatable = body["status"]["allocatable"]
            assert self.cpu[name] <= _milli(allocatable["cpu"])
            assert self.memory[name] <= int(allocatable["memory"])
            assert self.pods[name] <= int(allocatable["pods"])
        booked = Counter()
        for result in self.results:
            self._check_instances(result)
            for route in result["routes"]:
                self._check_route(result, route, booked)
        for (link, shared), amount in booked.items():
            assert amount <= self.links[link]["bandwidth"] * (self.network["sharedBandwidthRatio"] if shared else 1)

    def _check_instances(self, result):
        spec = self.specs[result["name"]]
        assert len(result["instances"]) <= len(spec["microservices"]) + spec["backups"]["budget"]
        primaries = [i["microservice"] for i in result["instances"] if i["role"] == "primary"]
        assert sorted(primaries) == sorted(m["name"] for m in spec["microservices"])
        routed = {(route["from"], route["to"]) for route in result["routes"]}
        for caller, call in self._calls(result):
            if caller != "@entry":
                assert (f"{caller}/0", f"{call['to']}/0") in routed
            if caller != "@entry" or "nodes" in spec["entry"]:
                callers = self._ends(result, caller)
                assert all(any((a, b) in routed for a in callers) for b in self._ends(result, call["to"]))

    def _check_route(self, result, route, booked):
        caller, callee = route["from"].split("/")[0], route["to"].split("/")[0]
        call = next(call for source, call in self._calls(result) if (source, call["to"]) == (caller, callee))
        paths = route["paths"]
        assert 1 <= len(paths) <= self.network["maxPaths"]
        interiors = [vertex for path in paths for vertex in path[1:-1]]
        assert len(set(interiors)) == len(interiors)
        assert len(set(map(tuple, paths))) == len(paths)
        between_primaries = (caller == "@entry" or route["from"].endswith("/0")) and route["to"].endswith("/0")
        shared = self.specs[result["name"]]["backups"]["mode"] == "Standby" and not between_primaries
        latencies = []
        for path in paths:
            assert path[0] == self._ends(result, caller)[route["from"]]
            assert path[-1] == self._ends(result, callee)[route["to"]]
            assert len(set(path)) == len(path)
            links = [frozenset(ends) for ends in pairwise(path)]
            latencies.append(sum(_ms(self.links[e]["latency"]) if self.links[e]["latency"] else 0.5 for e in links))
            for link in links:
                booked[link, shared] += call["bandwidth"]
        if "deadline" in call:
            transfer = 1000 * call["payload"] * 8 / call["bandwidth"]
            processing = _ms(self._micro(result, callee)["processingTime"])
            assert transfer + min(latencies) + processing <= _ms(call["deadline"])

    def enumerated_down(self, result):
        """By trying every state of every component."""
        components, choices = self._structure(result)
        states = np.arange(2 ** len(components))
        failed = {name: (states >> i & 1).astype(bool) for i, name in enumerate(components)}
        weight = np.ones(len(states))
        for name, q in components.items():
            weight *= np.where(failed[name], q, 1 - q)
        return weight[~self._up(choices, failed, len(states))].sum()

    def sampled_down(self, result, samples, seed=0):
        components, choices = self._structure(result)
        rng = np.random.default_rng(seed)
        failed = {name: rng.random(samples) < q for name, q in components.items()}
        return 1 - self._up(choices, failed, samples).mean()

    def component_count(self, result):
        return len(self._structure(result)[0])

    def _structure(self, result):
        """What can fail, and for each required microservice and call what each instance and pair needs."""
        required, calls = ["@entry"], []
        for name in required:
            for caller, call in self._calls(result):
                if caller == name and not call["optional"]:
                    calls.append((caller, call))
                    required += [call["to"]] * (call["to"] not in required)
        components = {}

        def parts(*pairs):
            components.update({name: 1 - reliability for name, reliability in pairs if reliability < 1})
            return [name for name, reliability in pairs if reliability < 1]

        instances = {
            name: {
                end: parts(
                    *self._vertex(host), (end, 1 if name == "@entry" else self._micro(result, name)["reliability"])
                )
                for end, host in self._ends(result, name).items()
            }
            for name in required
        }
        routes = {(route["from"], route["to"]): route["paths"] for route in result["routes"]}
        pairs = {}
        for caller, call in calls:
            for a, b in product(instances[caller], instances[call["to"]]):
                pairs[a, b] = [
                    parts(
                        ((a, b), call["reliability"]),
                        *(part for vertex in path for part in self._vertex(vertex)),
                        *((link, self.links[link]["reliability"]) for link in map(frozenset, pairwise(path))),
                    )
                    for path in ([[]] if a == "@entry" else routes.get((a, b), []))
                ]
        needed = {name: self._micro(result, name).get("minAvailable", 1) for name in required[1:]}
        members = {name: self._micro(result, name).get("replicas", len(instances[name])) for name in needed}
        needed = {name: members[name] // 2 + 1 if n == "majority" else n for name, n in needed.items()}
        return components, (instances, pairs, needed)

    @staticmethod
    def _up(choices, failed, size):
        instances, pairs, needed = choices

        def works(parts):
            return ~np.any([np.zeros(size, bool), *(failed[part] for part in parts)], axis=0)

        alive = {end: works(parts) for each in instances.values() for end, parts in each.items()}
        linked = {pair: np.any([np.zeros(size, bool), *map(works, paths)], axis=0) for pair, paths in pairs.items()}
        enough = np.all([sum(alive[end] * 1 for end in instances[name]) >= n for name, n in needed.items()], axis=0)
        alive = {end: np.packbits(states) for end, states in alive.items()}
        linked = {pair: np.packbits(states) for pair, states in linked.items()}
        up = np.packbits(np.zeros(size, bool))

        def choose(chosen, so_far, rest):
            nonlocal up
            if not rest:
                up |= so_far
            for end in rest[0] if rest else ():
                states = so_far & alive[end] & ~up
                for pair in (pair for other in chosen for pair in ((end, other), (other, end)) if pair in linked):
                    states &= linked[pair]
                if states.any():
                    choose([*chosen, end], states, rest[1:])

        choose([], np.packbits(enough), list(instances.values()))
        return np.unpackbits(up)[:size].astype(bool)

    def _zone(self, name):
        labels = self.nodes[name]["metadata"]["labels"]
        return [f"zone/{labels[ZONE]}"] if ZONE in labels else []

    def _vertex(self, name):
        if name in (None, "cluster/root"):
            return []
        if name.startswith("zone/"):
            return [(name, self.network["domains"][0]["reliability"])]
        if name.startswith("switch/"):
            return [(name, next(s["reliability"] for s in self.network["switches"] if f"switch/{s['name']}" == name))]
        body = self.nodes[name]
        hot = self.cpu[name] * 2 > _milli(body["status"]["allocatable"]["cpu"])
        label = f"reliplace.dev/{'high-load-' * hot}reliability"
        return [
            (name, float(body["metadata"]["labels"][label])),
            *(p for z in self._zone(name) for p in self._vertex(z)),
        ]

    def _micro(self, result, name):
        return next(m for m in self.specs[result["name"]]["microservices"] if m["name"] == name)

    def _calls(self, result):
        spec = self.specs[result["name"]]
        calls = [("@entry", call) for call in spec["entry"]["calls"]]
        return calls + [(m["name"], call) for m in spec["microservices"] for call in m["calls"]]

    def _ends(self, result, name):
        if name == "@entry":
            return {f"@entry/{n}": n for n in self.specs[result["name"]]["entry"].get("nodes", [])} or {"@entry": None}
        if "serviceRef" in self._micro(result, name):
            nodes = sorted(pod["spec"]["nodeName"] for pod in self.others if pod["metadata"]["labels"]["app"] == name)
            return {f"{name}/{i}": node for i, node in enumerate(nodes)}
        return {f"{name}/{i['index']}": i["node"] for i in result["instances"] if i["microservice"] == name}
