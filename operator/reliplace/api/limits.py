"""Sizes beyond which input is refused. Each is well above real use; docs/api.md lists them."""

MICROSERVICES = 200
CALLS_PER_MICROSERVICE = 100
CALLS = 2000
REPLICAS = 1000
BACKUP_BUDGET = 1000
ENTRY_NODES_ROUTED = 8
"""Not a refusal: of more entry nodes than this, the most reliable ones, spread over domains, are used."""

LINKS = 20_000
LINKS_PER_ANNOTATION = 2000
FILE_BYTES = 256 * 2**20
STREAM_BYTES = 16 * 2**30
GZIP_RATIO = 400
JSON_VALUE_BYTES = 64 * 2**20
SPANS = 20_000_000
OBSERVED_NAMES = 10_000
HISTORY_DAYS = 400
POOLS = 100
YAML_DEPTH = 100
YAML_ALIASED_VALUES = 1_000_000
UNIT_LENGTH = 64
WEBHOOK_BODY_BYTES = 8 * 2**20
EXTENDER_BODY_BYTES = 64 * 2**20

INSTANCES = 3000
"""In a service. Adopted replicas beyond this are not refused, but left to kube-scheduler."""
ROUTES_IN_STATUS = 300
LISTED_IN_STATUS = 500
"""With these three, a status stays far below the 1.5 MiB that etcd stores."""
WORST_IN_STATUS = 5
