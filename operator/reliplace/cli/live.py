"""Reading a live cluster with whatever read rights the user has."""

from collections.abc import Collection
from http import HTTPStatus

from reliplace.cluster.documents import Document
from reliplace.cluster.snapshot import SOURCES
from reliplace.discovery.manifests import ROUTE_KINDS
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError
from reliplace.reports.terminal import complain

_RARE = (*ROUTE_KINDS, "AppGroup", "Rollout")


def documents(client: Client, kinds: Collection[str], namespace: str) -> list[Document]:
    """A kind that is not installed is passed over, and one that is forbidden is a warning unless it is needed.

    Other namespaces' pods load the nodes, and their Services may be called. Both are read where that is allowed.
    """
    found, forbidden, sees_all, scoring = [], [], True, "Node" in kinds
    for kind in sorted(set(kinds), key=lambda kind: (kind != "Pod", kind)):
        bodies = None
        if sees_all and (kind == "Service" or (scoring and kind in ("Pod", "Namespace"))):
            bodies = _listed(client, kind, "", must=not namespace and kind == "Pod")
            if kind == "Pod" and bodies is None:
                sees_all = False
                complain("warning", "you may not list other namespaces' pods, so nodes may look emptier than they are")
        if bodies is None and kind != "Namespace":
            scope = "" if kind in SOURCES and not SOURCES[kind].namespaced else namespace
            bodies = _listed(client, kind, scope, must=kind == "Deployment" or (scoring and kind in ("Node", "Pod")))
            forbidden += [kind] * (bodies is None and kind not in _RARE)
        found += [Document("cluster", body) for body in bodies or ()]
    if forbidden:
        complain("warning", f"you may not list these, so they are left out: {', '.join(forbidden)}")
    return found


def _listed(client: Client, kind: str, namespace: str, must: bool) -> list[Json] | None:
    """None if it is forbidden."""
    try:
        return client.items(kind, namespace)
    except ApiError as error:
        if must or error.status not in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
            raise
        return None if error.status == HTTPStatus.FORBIDDEN else []
