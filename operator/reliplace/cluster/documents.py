"""A Kubernetes object from a file or from a cluster, before it is read into a record."""

from dataclasses import dataclass

from reliplace.api.errors import Json


@dataclass(frozen=True)
class Document:
    """One Kubernetes object, and where it came from."""

    origin: str
    body: Json

    @property
    def kind(self) -> str:
        return str(self.body.get("kind"))

    @property
    def group(self) -> str:
        return str(self.body.get("apiVersion", "")).rpartition("/")[0]

    @property
    def place(self) -> str:
        metadata = self.body.get("metadata")
        name = (metadata.get("name") or "") if isinstance(metadata, dict) else ""
        return f"{self.origin}: {self.kind} {name}".rstrip()
