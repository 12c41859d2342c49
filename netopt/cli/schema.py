"""A JSON Schema of scenarios for editors, generated from the settings classes."""

import inspect
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from netopt.core.parts import Kinds, Settings
from netopt.scenario.loading import PLAIN_TABLES, TABLES, TopSettings
from netopt.studies.grid import SweepSettings


class _Lenient(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}  # a key with a check of its own takes anything here

    def model_schema(self, schema: Any) -> dict[str, Any]:
        found, part = super().model_schema(schema), schema["cls"]
        for name, field in part.model_fields.items():
            if about := part.about(name):
                found["properties"][field.alias or name]["description"] = about
        return found


def _tidy(schema: Any, definitions: dict[str, Any]) -> Any:
    """Inline references, and drop nulls, which TOML lacks, and titles, which repeat a key's
    name."""
    if isinstance(schema, list):
        return [_tidy(item, definitions) for item in schema if item != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return _tidy(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    tidy: dict[str, Any] = {
        key: " ".join(value.split()) if key == "description" else _tidy(value, definitions)
        for key, value in schema.items()
        if key != "title" and value is not None
    }
    if len(tidy.get("anyOf", ())) == 1:
        tidy |= tidy.pop("anyOf")[0]
    return tidy


def _table(part: type[Settings]) -> dict[str, Any]:
    """The schema of one table. No key is required, since a sweep or --set may give it."""
    schema = part.model_json_schema(mode="serialization", schema_generator=_Lenient)
    keys = {name: _tidy(key, schema.get("$defs", {})) for name, key in schema["properties"].items()}
    for name, field in part.model_fields.items():
        if field.annotation is Any:
            keys[name] = {"description": keys[name]["description"]}
    about = inspect.cleandoc(part.__doc__ or "").partition("\n\n")[0]
    return {
        "type": "object",
        "description": " ".join(about.split()),
        "properties": keys,
        "additionalProperties": False,
    }


def _choice(kinds: Kinds[Any]) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {"kind": {"enum": list(kinds.parts)}},
        "allOf": [
            {
                "if": {
                    "properties": {"kind": {"const": kind}},
                    "required": ["kind"] * (kind != kinds.default),
                },
                "then": _table(part),
            }
            for kind, part in kinds.parts.items()
        ],
    }


def scenario_schema() -> dict[str, Any]:
    schema = _table(TopSettings)
    needs = [{"required": [name]} for name in ("problem", "sweep")]  # whose cells may give it
    schema.update(description="A scenario of netopt.", anyOf=needs)
    schema["properties"] |= {name: _choice(kinds) for name, kinds in TABLES.items()}
    schema["properties"] |= {name: _table(part) for name, part in PLAIN_TABLES.items()}
    schema["properties"]["sweep"] = _table(SweepSettings) | {"additionalProperties": True}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}
