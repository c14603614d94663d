"""A Service's trafficDistribution: what kube-proxy makes of it, and whether reliplace holds it.

The value that the field had before is part of the field manager's name. It can then be given back with nothing else
written to the Service, even after the ReliableService has gone.
"""

from typing import Literal

from reliplace.api import names
from reliplace.cluster.records import PlainRecord

VALUES = {"Zone": "PreferSameZone", "Node": "PreferSameNode"}
_HINTS = ("service.kubernetes.io/topology-mode", "service.kubernetes.io/topology-aware-hints")
_WAS = f"{names.MANAGER}-was-"


def value_of(service: PlainRecord) -> str | None:
    return str(value) if (value := service.spec.get("trafficDistribution")) else None


def is_headless(service: PlainRecord) -> bool:
    return service.spec.get("clusterIP") == "None"


def overruled_by(service: PlainRecord) -> str | None:
    """What keeps the field from having any effect."""
    if is_headless(service):
        return "it is headless"
    if service.spec.get("internalTrafficPolicy") == "Local":
        return "its internalTrafficPolicy is Local"
    if any(service.meta.annotations.get(key, "").lower() == "auto" for key in _HINTS):
        return "it has topology-aware routing"
    return None


def locality_of(service: PlainRecord, given_back: bool = False) -> Literal["Any", "Zone", "Node", "Local"]:
    """Topology-aware routing turns itself off with few endpoints, so it is not counted on."""
    if overruled_by(service):
        return "Local" if service.spec.get("internalTrafficPolicy") == "Local" and not is_headless(service) else "Any"
    value = own_value(service) if given_back else value_of(service)
    return "Node" if value == VALUES["Node"] else "Zone" if value in (VALUES["Zone"], "PreferClose") else "Any"


def is_held(service: PlainRecord) -> bool:
    return service.distributor == names.MANAGER or service.distributor.startswith(_WAS)


def own_value(service: PlainRecord) -> str | None:
    """What its owner has given it."""
    return service.distributor.partition(_WAS)[2] or None if is_held(service) else value_of(service)


def manager_for(service: PlainRecord) -> str:
    return f"{_WAS}{value}" if (value := own_value(service)) else names.MANAGER
