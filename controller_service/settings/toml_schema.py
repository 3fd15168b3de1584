"""Makes pydantic describe a table as it is written, and not as it is held."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

_NUMBER = r"^\s*[-+−]?[.,]?\d"
_NUMBER_AND_UNIT = _NUMBER + r".*[^\s\d.,]"
_BOUNDS = ("gt", "ge", "lt", "le")  # which JSON Schema cannot apply to text


class TomlSchema(GenerateJsonSchema):
    """TOML has no null, and a quantity is text."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        described, default = self.generate_inner(schema["schema"]), schema.get("default")
        if isinstance(default, int | float) and described.get("type") == "string":
            unit = _unit_of(schema["schema"])
            return {**described, "default": f"{default:g} {unit}"} if unit else described
        return {**described, "default": default} if isinstance(default, str | int | float) else described

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        if unit := _unit_of(schema):
            return {"type": "string", "pattern": _NUMBER_AND_UNIT, "examples": [f"1 {unit}"]}
        return super().function_before_schema(schema)

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> JsonSchemaValue:
        described = super().function_plain_schema(schema)
        if described == {"anyOf": [{"type": "string"}, {"type": "number"}]}:  # a Quantity
            return {"type": ["string", "number"], "pattern": _NUMBER}
        return described

    def tagged_union_schema(self, schema: core_schema.TaggedUnionSchema) -> JsonSchemaValue:
        key = str(schema["discriminator"])
        choices = {"description": "Decides which other keys the table has.", "enum": list(schema["choices"])}
        variants = super().tagged_union_schema(schema)["oneOf"]
        return {"type": "object", "properties": {key: choices}, "required": [key], "oneOf": variants}

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        table = super().model_schema(schema)
        table.pop("title", None)  # the name of a class
        for key in table.get("properties", {}).values():
            for bound in _BOUNDS:
                key.pop(bound, None)
                if isinstance(entries := key.get("additionalProperties", key.get("items")), dict):
                    entries.pop(bound, None)
        return table

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


def _unit_of(schema: Mapping[str, Any]) -> str:
    """Return the unit that `in_unit` gave a value, under whatever checks were put on top."""
    reader = schema.get("function", {}).get("function")
    if unit := getattr(reader, "keywords", {}).get("unit"):
        return str(unit)
    return _unit_of(schema["schema"]) if schema["type"] in ("function-after", "nullable") else ""
