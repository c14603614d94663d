"""The objects that change a pod on admission, or limit it: LimitRange, RuntimeClass, PriorityClass, ResourceQuota."""

from collections.abc import Mapping

from reliplace.api.kubernetes import Amounts, Partial, PodSpec, Requirement, Text, Toleration


class LimitRangeItem(Partial):
    type: str = ""
    default: Amounts = {}
    default_request: Amounts = {}
    max: Amounts = {}
    min: Amounts = {}


class LimitRange(Partial):
    limits: list[LimitRangeItem] = []


class _Overhead(Partial):
    pod_fixed: Amounts = {}


class _Scheduling(Partial):
    node_selector: dict[str, Text] = {}
    tolerations: list[Toleration] = []


class RuntimeClass(Partial):
    overhead: _Overhead = _Overhead()
    scheduling: _Scheduling = _Scheduling()


class PriorityClass(Partial):
    value: int = 0
    global_default: bool = False
    preemption_policy: str = ""


class _Scope(Partial):
    scope_name: str
    operator: str = "Exists"
    values: list[Text] = []

    def includes(self, pod: PodSpec) -> bool:
        if self.scope_name == "PriorityClass":
            wanted = Requirement.model_construct(key="class", operator=self.operator, values=self.values)  # type: ignore[arg-type]
            return wanted.matches({"class": pod.priority_class_name} if pod.priority_class_name else {})
        best_effort = not any(pod.demand.get(resource) for resource in ("cpu", "memory"))
        holds = {"BestEffort": best_effort, "Terminating": pod.active_deadline_seconds is not None}
        return holds.get(self.scope_name.removeprefix("Not"), False) != self.scope_name.startswith("Not")


class _ScopeSelector(Partial):
    match_expressions: list[_Scope] = []


class Quota(Partial):
    hard: Amounts = {}
    scopes: list[str] = []
    scope_selector: _ScopeSelector = _ScopeSelector()

    def charge(self, pod: PodSpec) -> Mapping[str, int]:
        """What a pod counts for, under each of the quota's names."""
        scopes = [*(_Scope(scopeName=name) for name in self.scopes), *self.scope_selector.match_expressions]
        if not all(scope.includes(pod) for scope in scopes):
            return {}
        amounts = {f"{prefix}{name}": n for prefix in ("", "requests.") for name, n in pod.demand.items()}
        amounts |= {f"limits.{name}": n for name, n in pod.limits.items()} | {"count/pods": 1}
        return {name: amounts[name] for name in self.hard if amounts.get(name)}
