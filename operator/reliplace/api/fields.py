"""The types of field that both specs use, each with its parser and its schema."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from reliplace.api import limits, units
from reliplace.api.errors import FieldError, Json, quoted, suggestion
from reliplace.api.kubernetes import Partial, PodTemplate, Text, field_names


def _unit(parse: Callable[[object], float], pattern: str) -> tuple[BeforeValidator, WithJsonSchema]:
    schema = {"x-kubernetes-int-or-string": True, "pattern": pattern, "maxLength": limits.UNIT_LENGTH}
    return BeforeValidator(parse), WithJsonSchema(schema | {"minimum": 0})


def whole(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"should be a whole number, not {quoted(value)}")
    return value


def _template(value: Json) -> Json:
    PodTemplate.model_validate(value, context="check spelling")
    return value


def _dns_label(value: str) -> str:
    lower = "".join(c if c.isascii() and c.isalnum() else "-" for c in value.lower()).strip("-")[:63]
    if value != lower or not value[:1].isalpha():
        fix = f"; did you mean {lower!r}?" if lower[:1].isalpha() else ""
        raise ValueError(f"{quoted(value)} is not up to 63 of a-z, 0-9 and '-', starting with a letter{fix}")
    return value


def _positive(seconds: float) -> float:
    if not 0 < seconds < math.inf:
        raise ValueError("should be a time above 0, such as 10m")
    return seconds


def cel_rule(rule: str, message: str) -> Json:
    return {"rule": rule, "message": message}


def keyed_by(*keys: str) -> Json:
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": list(keys)}


_LABEL_SCHEMA = {"type": "string", "maxLength": 63, "pattern": "^[a-z]([-a-z0-9]*[a-z0-9])?$"}
_FRACTION_SCHEMA = {"type": "number", "minimum": 0, "maximum": 1}

Bandwidth = Annotated[int, *_unit(units.bandwidth, units.BANDWIDTH_PATTERN)]
Size = Annotated[int, *_unit(units.size, units.SIZE_PATTERN)]
Duration = Annotated[float, *_unit(units.duration, units.DURATION_PATTERN)]
Fraction = Annotated[float, BeforeValidator(units.fraction), WithJsonSchema(_FRACTION_SCHEMA)]
Reliability = Annotated[
    float, BeforeValidator(units.reliability), WithJsonSchema(_FRACTION_SCHEMA | {"exclusiveMinimum": True})
]
Share = Annotated[
    float, BeforeValidator(units.fraction), Field(gt=0), WithJsonSchema(_FRACTION_SCHEMA | {"exclusiveMinimum": True})
]
Period = Annotated[Duration, AfterValidator(_positive)]
Name = Annotated[str, AfterValidator(_dns_label), WithJsonSchema(_LABEL_SCHEMA)]
Vertex = Annotated[Text, WithJsonSchema({"type": "string", "minLength": 1, "maxLength": 320})]
Template = Annotated[
    Json, AfterValidator(_template), WithJsonSchema({"type": "object", "x-kubernetes-preserve-unknown-fields": True})
]
Algorithm = Literal["SRP-S", "SRP", "DAIP", "RRSP", "Grd", "Grd-B"]


class Strict(Partial):
    model_config = ConfigDict(use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, value: Any) -> Any:
        known = field_names(cls)
        for key in value if isinstance(value, dict) else ():
            if key not in known:
                fix = suggestion(str(key), known) or f"; the fields are {', '.join(known)}"
                raise FieldError([str(key)], f"unknown field{fix}")
        return value


def check_unique(values: list[str], field: str, key: str) -> None:
    first: dict[str, int] = {}
    for i, value in enumerate(values):
        if first.setdefault(value, i) != i:
            raise FieldError([field, i, key], f"duplicate {value!r}; rename it or merge it with item {first[value]}")
