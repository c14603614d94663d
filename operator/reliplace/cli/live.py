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


def documents(
    client: Client, kinds: Collection[str], namespace: str, skipped: dict[str, str] | None = None
) -> list[Document]:
    """A kind that is not installed is passed over, and one that is forbidden is a warning unless it is needed.

    Other namespaces' pods load the nodes, and their Services may be called. Both are read where that is allowed.
    Without the right to list the whole cluster, all namespaces are read in turn, and those that refuse go in `skipped`.
    """
    try:
        return _documents(client, kinds, namespace)
    except ApiError as error:
        if namespace or skipped is None or error.status != HTTPStatus.FORBIDDEN:
            raise
    found = _documents(client, [kind for kind in kinds if _is_shared(kind)], "")
    for space in (each["metadata"]["name"] for each in client.items("Namespace")):
        try:
            found += _documents(client, [kind for kind in kinds if not _is_shared(kind)], space, alone=True)
        except ApiError as error:
            skipped[space] = str(error)
    return found


def _is_shared(kind: str) -> bool:
    return kind in SOURCES and not SOURCES[kind].namespaced


def _documents(client: Client, kinds: Collection[str], namespace: str, alone: bool = False) -> list[Document]:
    found, forbidden, sees_all, scoring = [], [], not alone, alone or "Node" in kinds
    for kind in sorted(set(kinds), key=lambda kind: (kind != "Pod", kind)):
        bodies = None
        if sees_all and (kind == "Service" or (scoring and kind in ("Pod", "Namespace"))):
            bodies = _listed(client, kind, "", must=not namespace and kind == "Pod")
            if kind == "Pod" and bodies is None:
                sees_all = False
                complain("warning", "you may not list other namespaces' pods, so nodes may look emptier than they are")
        if bodies is None and kind != "Namespace":
            must = kind == "Deployment" or (scoring and kind in ("Node", "Pod"))
            bodies = _listed(client, kind, "" if _is_shared(kind) else namespace, must)
            forbidden += [kind] * (bodies is None and kind not in _RARE)
        found += [Document("cluster", body) for body in bodies or ()]
    if forbidden:
        complain(
            "warning",
            f"you may not list these{f' in {namespace}' * alone}, so they are left out: {', '.join(forbidden)}",
        )
    return found


def _listed(client: Client, kind: str, namespace: str, must: bool) -> list[Json] | None:
    """None if it is forbidden."""
    try:
        return client.items(kind, namespace)
    except ApiError as error:
        if must or error.status not in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
            raise
        return None if error.status == HTTPStatus.FORBIDDEN else []
