"""Workloads of which a further replica could be a second master, or a new voter, and a restart could lose data."""

import re

from reliplace.api.errors import Json

_PRODUCTS = (
    "redis|valkey|keydb|dragonfly|sentinel|memcached?|mysql|mariadb|postgres(ql)?|postgis|timescaledb|mssql|mongo(db)?"
    "|cassandra|scylla|couch(db|base)|cockroach(db)?|clickhouse|influxdb|neo4j|elasticsearch|opensearch|solr|etcd"
    "|zookeeper|consul|vault|nacos|kafka|redpanda|rabbitmq|activemq|nats|mosquitto|minio|db|database|master"
)
_STORE = re.compile(rf"(?<![a-z])({_PRODUCTS})(?![a-z])(?![-_]?(exporter|operator|proxy|ui|client)\b)")


def why_a_store(body: Json) -> str:
    """Empty if nothing suggests it. `body` is a Deployment or StatefulSet that has been validated."""
    spec = body.get("spec") or {}
    pod, strategy = (spec.get("template") or {}).get("spec") or {}, spec.get("strategy")
    images = [re.split("[:@]", str(each.get("image")).split("/")[-1])[0] for each in pod.get("containers") or ()]
    if body.get("kind") == "StatefulSet":
        return "it is a StatefulSet"
    if any(each.get("persistentVolumeClaim") for each in pod.get("volumes") or ()):
        return "it mounts a claim"
    if match := _STORE.search(" ".join([*images, str(body["metadata"].get("name"))])):
        return f"it looks like a store ({match[1]})"
    return "its strategy is Recreate" if isinstance(strategy, dict) and strategy.get("type") == "Recreate" else ""
