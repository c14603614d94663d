"""Reading a live cluster with whatever read rights the user has."""

from collections.abc import Iterable
from http import HTTPStatus

from reliplace.cluster.documents import Document
from reliplace.cluster.snapshot import SOURCES
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError
from reliplace.reports.terminal import complain

_NEEDED = ("Node", "Pod", "Deployment")


def documents(client: Client, kinds: Iterable[str], namespace: str) -> list[Document]:
    """A kind that is not installed is passed over, and one that is forbidden is a warning unless it is needed."""
    found, forbidden = [], []
    for kind in dict.fromkeys(kinds):
        scope = "" if kind in SOURCES and not SOURCES[kind].namespaced else namespace
        try:
            found += [
                Document("cluster", body)
                for body in (_pods(client, namespace) if kind == "Pod" else client.items(kind, scope))
            ]
        except ApiError as error:
            if kind in _NEEDED or error.status not in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
                raise
            if error.status == HTTPStatus.FORBIDDEN and kind not in ("HTTPRoute", "AppGroup"):
                forbidden.append(kind)
    if forbidden:
        complain("warning", f"you may not list these, so they are left out: {', '.join(forbidden)}")
    return found


def _pods(client: Client, namespace: str) -> list[Json]:
    """Everybody's, because they decide how loaded the nodes are."""
    try:
        return client.items("Pod")
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN or not namespace:
            raise
        complain("warning", "you may not list other namespaces' pods, so nodes may look emptier than they are")
        return client.items("Pod", namespace)
