"""Telemetry and load generators: no request depends on them. They are known by name, so each is a guess."""

import re

from reliplace.discovery.inventory import Workload
from reliplace.discovery.manifests import each

TELEMETRY, LOAD_GENERATOR = "telemetry", "a load generator"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])", re.IGNORECASE)


_PRODUCTS = (
    "otel|otelcol|otlp|opentelemetry|jaeger|jaegertracing|zipkin|tempo|skywalking|prometheus|pushgateway|alertmanager"
    "|grafana|loki|promtail|fluentd|fluent-?bit|logstash|kibana|kiali|(dog)?statsd|datadog|newrelic|pyroscope"
)
_TELEMETRY = _words(rf"{_PRODUCTS}|(metrics?|node|redis|mysqld?|postgres|mongodb|kafka|nginx|blackbox)[-_]exporter")
_TELEMETRY_SETTING = _words(
    rf"{_PRODUCTS}|telemetry|tracing|tracer|traces?|apm|sentry|syslog|dd_agent|metrics_exporter|collector_service_addr"
)
_LOAD_GENERATOR = _words(
    r"(load|traffic)[-_]?(gen|generator|test|tester|testing|driver)|locust|locustio|k6|wrk2?|jmeter|gatling|fortio|vegeta"
)


def is_for_telemetry(setting: str) -> bool:
    """
    >>> is_for_telemetry("OTEL_EXPORTER_OTLP_ENDPOINT="), is_for_telemetry("HOTEL_ADDR=")
    (True, False)
    """
    return bool(_TELEMETRY_SETTING.search(setting.partition("://")[0]))


def role_by_name(name: str) -> str:
    """A release's name often leads, as in otel-demo-cart, so only the last two words of a longer name count.

    >>> [role_by_name(f"otel-demo{end}") for end in ("", "-cart", "-jaeger", "-load-generator")]
    ['', '', 'telemetry', 'a load generator']
    """
    own = "-".join(name.split("-")[-2:])
    if _LOAD_GENERATOR.search(own):
        return LOAD_GENERATOR
    return TELEMETRY if _TELEMETRY.search(own) and not own.endswith("-demo") else ""


def role_of(workload: Workload) -> str:
    """By its name, or by the images of all its containers: a sidecar does not make it telemetry."""
    images = [
        str(c.get("image")).split("@")[0].split("/")[-1].split(":")[0]
        for pod in workload.pods
        for c in each(pod, "containers")
    ]
    roles = set(map(role_by_name, images))
    return role_by_name(workload.name) or (roles.pop() if len(roles) == 1 else "")
