"""The present moment in the API's two formats."""

from datetime import UTC, datetime


def timestamp() -> str:
    """A Time, as conditions and Events have."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def micro_timestamp() -> str:
    """A MicroTime, as Leases have."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
