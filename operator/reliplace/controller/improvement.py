"""Whether a healthy service should get a better plan."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from reliplace.controller.planning import as_plan, clear_of_own_pods, kept, placed
from reliplace.controller.policy import Policy
from reliplace.controller.seats import Seat, survey_seats
from reliplace.controller.world import Plan, Tenant, World
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.records import ServiceRecord
from reliplace.model.exact import CLOSE, assess
from reliplace.model.service import Service
from reliplace.placement import UnplaceableError
from reliplace.placement.reliance import harm_of_overload

_LEAST_GAIN = 3e-8
"""A second a year. No pod is moved for less, whatever fraction of the downtime it is."""


def has_cooled(record: ServiceRecord, policy: Policy, now: datetime) -> bool:
    last = record.status.last_move_time
    return last is None or (now - last).total_seconds() >= policy.cooldown


def unsettled_nodes(cluster: Cluster, policy: Policy, now: datetime) -> frozenset[str]:
    """Nodes that became ready too recently to be trusted with healthy pods."""
    nodes = cluster.nodes.values()
    return frozenset(
        n.name for n in nodes if n.ready_since and (now - n.ready_since).total_seconds() < policy.node_stable
    )


def is_at_rest(world: World, tenant: Tenant) -> bool:
    """Every instance that the service owns is ready where it is planned, and nothing else of its own runs."""
    owned = {name for name, spec in tenant.spec.by_name.items() if spec.template is not None}
    planned = [(i.microservice, i.index, i.node) for i in tenant.plan.instances if i.microservice in owned]
    pods = [(name, pod) for name in owned for pod in tenant.pods.get(name, ()) if not pod.terminating]
    running = {(name, pod.instance, pod.node) for name, pod in pods if world.is_ready(pod)}
    scaled = {(i.microservice, i.index) for i in tenant.plan.instances if i.unsteered == "Scaled"}
    extra = [
        pod
        for name, pod in pods
        if (name, pod.instance, pod.node) not in planned and (name, pod.instance) not in scaled
    ]
    return not (tenant.plan.unpinned or extra) and running >= set(planned)


def better_plan(world: World, tenant: Tenant, policy: Policy, now: datetime, urgent: bool = False) -> Plan | None:
    """For a lifted tenant at rest. Spending leftover budget moves nothing, so it waits for no cool-down."""
    seats = survey_seats(world, tenant, policy, now)
    keep = kept(tenant, seats)
    service = _on_stable_nodes(world, tenant, seats, unsettled_nodes(world.cluster, policy, now))
    before = _downtime(world, tenant, tenant.plan)
    with suppress(UnplaceableError):
        if tenant.record.status.backups_used < service.backup_budget:
            plan = as_plan(world, placed(world, tenant, service, keep), seats, tenant, now)
            only_adds = {(i.microservice, i.index, i.node) for i in tenant.plan.instances} < {
                (i.microservice, i.index, i.node) for i in plan.instances
            }
            if only_adds and _downtime(world, tenant, plan) < before:
                return plan
        if urgent or has_cooled(tenant.record, policy, now):
            tied = kept(tenant, [s for s in seats if s.unsteered or (s.pods and service.name_of(s.m) in tenant.tied)])
            service = clear_of_own_pods(world, tenant, service, keep, staying=())
            plan = as_plan(world, placed(world, tenant, service, tied, near=keep), seats, tenant, now)
            gain = before - _downtime(world, tenant, plan)
            if gain >= max(policy.min_gain * before, _LEAST_GAIN) and _can_be_reached(world, tenant, plan):
                return plan
    return None


def _on_stable_nodes(world: World, tenant: Tenant, seats: Sequence[Seat], unsettled: frozenset[str]) -> Service:
    trusted = np.ones(len(world.topology.names), dtype=np.bool_)
    trusted[[world.topology.index[name] for name in unsettled]] = False
    trusted[[seat.node for seat in seats if seat.node is not None]] = True
    return replace(tenant.service, microservices=[m.within(trusted) for m in tenant.service.microservices])


def _downtime(world: World, tenant: Tenant, plan: Plan) -> float:
    """Its own and what it adds to others', so that two services cannot take turns to displace each other."""
    network = world.network
    harm, own_down = harm_of_overload(network), list(network.own_down)
    with world.planned(tenant, plan) as labelled:
        added = sum(amount for node, amount in harm.items() if network.own_down[node] != own_down[node])
        return assess(network, labelled.placement, effort=CLOSE).down + added


def _can_be_reached(world: World, tenant: Tenant, plan: Plan) -> bool:
    """Whether the moves have an order in which each new pod has room before its old one goes."""
    index = world.topology.index
    position = {name: m for m, name in enumerate(tenant.spec.by_name)}
    target = {(i.microservice, i.index): i.node for i in plan.instances}
    moving = [
        (pod, tenant.service.microservices[position[name]], index[node])
        for name in position
        for pod in tenant.pods.get(name, ())
        if not pod.terminating and tenant.spec.by_name[name].template is not None
        if (node := target.get((name, pod.instance or 0), pod.node)) != pod.node
    ]
    with world.planned(tenant, plan):
        while moving:
            with world.occupied_by(pod for pod, _, _ in moving):
                blocked = [move for move in moving if world.network.is_overcommitted(move[2], move[1])]
            if len(blocked) == len(moving):
                return False
            moving = blocked
    return True
