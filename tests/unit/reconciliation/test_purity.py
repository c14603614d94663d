"""Planning and reconciling return results, and leave what they were given as it was."""

import copy
import dataclasses
from datetime import UTC, datetime

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from reliplace.cluster.scheduling.scheduler import Scheduler
from reliplace.model.network import Network
from reliplace.planning.analysis.audit import audit, audited_state
from reliplace.planning.analysis.offline import plan_all
from reliplace.planning.analysis.whatif import without
from reliplace.planning.inputs.graph import Graph
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.improvement import next_plan
from reliplace.planning.state import ClusterState
from reliplace.reconciliation.reconcile import reconcile
from reliplace.reconciliation.rollout import rollout_steps
from tests.support import random_cases
from tests.support.builders import resource, snapshot

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def contents(value):
    """Everything that can be reached from a value, as plain data. Caches are left out."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Network):
        free = [value.free(resource) for resource in ("memory", "pods")]
        return contents([free, {k: v for k, v in vars(value).items() if k not in ("topology", "_free", "_routes")}])
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, dict):
        return {repr(key): contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if dataclasses.is_dataclass(value):
        return [contents(getattr(value, each.name)) for each in dataclasses.fields(value)]
    if isinstance(value, ClusterState):
        return contents(vars(value))
    return id(value) if isinstance(value, Graph | Scheduler) else copy.deepcopy(value)


def running(state, key):
    """What the operator and Kubernetes would make of a service: its status, its objects and their pods."""
    outcome = reconcile(state, key, Policy(), NOW)
    objects = [action.body for action in outcome.changes.actions]
    pods = [
        resource("v1", "Pod", "", spec=template["spec"] | {"nodeName": node})
        | {"metadata": template["metadata"] | {"name": each["metadata"]["name"]}}
        for each in objects
        if each["kind"] == "Deployment"
        for template in [each["spec"]["template"]]
        if (node := template["metadata"]["annotations"].get("reliplace.dev/node"))
    ]
    return outcome.status.as_json(), [*(each for each in objects if each["kind"] != "Service"), *pods]


@settings(max_examples=12)
@given(st.integers(0, 10**9))
def test_inputs_stay_equal_and_the_same_input_gives_the_same_result(seed):
    bodies = random_cases.case(seed, nodes=(3, 6), tight=seed % 2, services=2)
    for body in [each for each in bodies if each["kind"] == "ReliableService"]:
        body["metadata"]["uid"] = body["metadata"]["name"]
        body["status"], made = running(ClusterState(snapshot(*bodies)), ("default", body["metadata"]["name"]))
        bodies += made
    bodies[seed % 3]["spec"]["unschedulable"] = True
    taken = snapshot(*bodies)
    state = ClusterState(taken)
    before = contents([taken, state])

    for key in state.keys:
        service = state.service(key)
        alone = contents(service)
        first, second = (reconcile(state, key, Policy(cooldown=0), NOW, improve=True) for _ in range(2))
        assert (first.status, first.changes) == (second.status, second.changes)
        state.with_plan(key, next_plan(service, Policy(cooldown=0), NOW, improve=True)[0])
        rollout_steps(service, Policy(), NOW, frozen=False)
        assert contents(service) == alone
    for key in taken.reliable_services:
        audit(audited_state(taken), key)
    planned, results = plan_all(taken)
    as_planned = contents(planned)
    without(planned, results, ["n0"], NOW)
    assert (contents([taken, state]), contents(planned)) == (before, as_planned)
