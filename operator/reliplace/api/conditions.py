"""The words in a ReliableService's conditions and Events. Status stores them as text, which any release can read."""

from enum import StrEnum


class ConditionType(StrEnum):
    PLACED = "Placed"
    READY = "Ready"
    DEGRADED = "Degraded"
    PROGRESSING = "Progressing"
    TARGET_MET = "TargetMet"


class Reason(StrEnum):
    PLACED = "Placed"
    UNPLACEABLE = "Unplaceable"
    INVALID_SPEC = "InvalidSpec"
    NOTHING_TO_PLACE = "NothingToPlace"
    NO_ENTRY_NODE = "NoEntryNode"
    WORKLOAD_NOT_FOUND = "WorkloadNotFound"
    WORKLOAD_TAKEN = "WorkloadTaken"
    STATUS_REFUSED = "StatusRefused"

    SERVING = "Serving"
    NO_READY_INSTANCE = "NoReadyInstance"
    NAME_CONFLICT = "NameConflict"
    APPLY_FAILED = "ApplyFailed"

    AS_PLANNED = "AsPlanned"
    UNPINNED = "Unpinned"
    INSTANCES_NOT_READY = "InstancesNotReady"

    SETTLED = "Settled"
    UPDATING = "Updating"
    ROLLOUT_WAITING = "RolloutWaiting"
    AWAITING_ROLLOUT = "AwaitingRollout"
    SUSPENDED = "Suspended"
    OBSERVE_ONLY = "ObserveOnly"
    MOST_NODES_DOWN = "MostNodesDown"
    NOT_STEERED = "NotSteered"

    NO_TARGET = "NoTarget"
    TARGET_MET = "TargetMet"
    BELOW_TARGET = "BelowTarget"

    # Of warnings.
    SCALED = "Scaled"
    RESTORED = "Restored"
    EDITED = "Edited"
    PAUSED = "Paused"
    PIN_REFUSED = "PinRefused"
    BACKUPS_LIMITED = "BackupsLimited"
    DRAIN_HELD = "DrainHeld"
    TOO_MANY_REPLICAS = "TooManyReplicas"
    LOCALITY_OFF = "LocalityOff"

    # Of Events alone.
    MOVING = "Moving"
    FAILOVER = "Failover"
    NODE_SILENT = "NodeSilent"
    NODE_ALIVE = "NodeAlive"
    PROBES_BLOCKED = "ProbesBlocked"
    POD_NOT_PINNED = "PodNotPinned"
    PENDING_POD_REPLACED = "PendingPodReplaced"
    INVALID_NETWORK_INPUT = "InvalidNetworkInput"
