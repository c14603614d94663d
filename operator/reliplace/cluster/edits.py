"""Our Deployments are shared with other programs. This tells what we wrote from what they did.

A program's edit stands, since undoing it would start a fight. An edit by hand, with kubectl, is undone: it would make
one instance differ from the others, and be lost when that instance moves. Labels and annotations always stay.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Key
from reliplace.cluster.pins import child, without_pin
from reliplace.cluster.records import Autoscaler, WorkloadRecord

_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"
_RELOADER_VARIABLE = "STAKATER_"
_LONGEST_NOTE = 100_000
"""Annotations may take 256 KiB in all."""


@dataclass(frozen=True)
class Written:
    """What an instance's Deployment is made from. It is kept in an annotation, to put an edited one back."""

    revision: str
    node: str
    """Empty for no pin."""
    template: Json | None = field(compare=False)
    preferred: bool = False
    surge: bool = field(default=True, compare=False)
    time: float = field(default=0.0, compare=False)

    @classmethod
    def in_(cls, live: WorkloadRecord) -> "Written":
        """Deployments from before that annotation have only their pod template to go by."""
        spec, marks = live.raw_spec or {}, live.template.metadata.annotations
        try:
            return cls(**json.loads(live.meta.annotations[names.WRITTEN]))
        except (KeyError, TypeError, ValueError):
            surge = spec.get("strategy", {}).get("rollingUpdate", {}).get("maxSurge") != 0
            return cls(str(marks.get(names.REVISION, "")), str(marks.get(names.PINNED_TO, "")), None, False, surge)

    def annotation(self) -> str:
        text = json.dumps(asdict(self), separators=(",", ":"))
        return text if len(text) <= _LONGEST_NOTE else json.dumps(asdict(self) | {"template": None})


def template_in(live: WorkloadRecord) -> Json:
    """The user's template of the revision that a Deployment has."""
    return Written.in_(live).template or without_pin((live.raw_spec or {})["template"])


def programs(live: WorkloadRecord) -> dict[str, Json]:
    return {name: fields for name, fields in live.edits.items() if not name.startswith("kubectl")}


def hand_edits(live: WorkloadRecord) -> list[str]:
    """The kubectl commands whose changes cannot stay."""
    return [name for name, fields in live.edits.items() if name.startswith("kubectl") and is_material(fields)]


def is_material(fields: Json) -> bool:
    """Whether an edit goes beyond pausing, labels, annotations and a reloader's variables."""
    own = {key: value for key, value in fields.items() if key not in ("f:paused", "f:metadata", ".")}
    own = {key: value for key, value in own.items() if f'"name":"{_RELOADER_VARIABLE}' not in key}
    return any(not value or is_material(value) for value in own.values())


def is_intact(live: WorkloadRecord) -> bool:
    """The API server counts every edit of a Deployment, so a generation that is not ours reveals one."""
    if live.meta.annotations.get(names.WRITTEN_GENERATION) == str(live.meta.generation):
        return True
    marks, written = live.template.metadata.annotations, Written.in_(live)
    same = (marks.get(names.REVISION), marks.get(names.PINNED_TO, "")) == (written.revision, written.node)
    return same and bool(programs(live)) and not hand_edits(live)


def carry_over(live: WorkloadRecord, template: Json, before: Json) -> None:
    """Add to a new pod template what others have added to the live one, which we made from `before`."""
    theirs = (live.raw_spec or {})["template"]
    for part in ("labels", "annotations"):
        ours = (before.get("metadata") or {}).get(part) or {}
        for key, value in theirs["metadata"].get(part, {}).items():
            if key == _RESTARTED_AT or not (key in ours or key.startswith(f"{names.GROUP}/")):
                child(template, "metadata", part)[key] = value
    variables = {each["name"]: each.get("env", []) for each in theirs["spec"]["containers"]}
    for container in child(template, "spec").get("containers") or ():
        own = container.get("env") or []
        reloads = [
            each for each in variables.get(container.get("name"), []) if each["name"].startswith(_RELOADER_VARIABLE)
        ]
        if reloads := [each for each in reloads if all(each["name"] != other.get("name") for other in own)]:
            container["env"] = [*own, *reloads]


def scaler_of(live: WorkloadRecord, autoscalers: Mapping[Key, Autoscaler]) -> str:
    """The program that decides the replica count, if one does."""
    for (namespace, name), target in autoscalers.items():
        if (namespace, target.kind, target.name) == (live.meta.namespace, "Deployment", live.meta.name):
            return f"HorizontalPodAutoscaler {name}"
    writers = [name for name, fields in programs(live).items() if "f:replicas" in fields]
    return writers[0] if writers and live.replicas != 1 else ""
