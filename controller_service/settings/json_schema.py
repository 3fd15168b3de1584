"""The JSON Schema of a reactor's file and of a recipe, for an editor's hints. `fermentd check` knows more."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from controller_service.control.controller import ControllerSettings
from controller_service.estimation.estimator import EstimatorSettings
from controller_service.settings.equations.tables import EQUATIONS
from controller_service.settings.plugins import installed, load_plugin
from controller_service.settings.recipes.tables import RecipeFile
from controller_service.settings.sections.actuation.deliveries import DeliverySettings
from controller_service.settings.tables import ReactorFile
from drivers.contract import DriverSettings

_NUMBER = r"^\s*[-+−]?[.,]?\d"
_NUMBER_AND_UNIT = _NUMBER + r".*[^\s\d.,]"
_BOUNDS = ("gt", "ge", "lt", "le")  # which JSON Schema cannot apply to text
Schema: TypeAlias = dict[str, Any]
Kinds: TypeAlias = Mapping[str, type[BaseModel]]
_DRAFT = "http://json-schema.org/draft-07/schema#"  # the newest that editors of TOML commonly read


def config_schema() -> Schema:
    """With the keys of every driver, controller, estimator and delivery that is installed."""
    drivers = _plugins("driver", DriverSettings)
    controllers = _plugins("controller", ControllerSettings)
    estimators = _plugins("estimator", EstimatorSettings)
    deliveries = _plugins("delivery", DeliverySettings)
    tables, definitions = _generate(ReactorFile, drivers, controllers, estimators, deliveries)
    root, loop = tables[ReactorFile], definitions["LoopTable"]["properties"]
    definitions["DeviceTable"] = _one_of(drivers, tables, "driver", definitions["DeviceTable"]["properties"])
    root["properties"]["delivery"]["items"] = _one_of(deliveries, tables)
    prefix = {"prefix": definitions["EstimatorTable"]["properties"]["prefix"]}
    for key, kinds, shared in (("controller", controllers, {}), ("estimator", estimators, prefix)):
        loop[key] = {"description": loop[key]["description"], **_one_of(kinds, tables, shared=shared)}
    definitions["ModelTable"]["properties"]["type"]["enum"] = sorted({EQUATIONS, *installed("model")})
    definitions["SimulationTable"]["properties"]["model"]["anyOf"][0]["enum"] = sorted(installed("model"))
    return _document("fermentd reactor", root, definitions)


def recipe_schema() -> Schema:
    controllers = _plugins("controller", ControllerSettings)
    tables, definitions = _generate(RecipeFile, controllers)
    # These are laid over the config's controller, which may give the type and any required key.
    overlays = [{**each, "required": []} for each in _one_of(controllers, tables)["oneOf"]]
    definitions["ControllerTable"]["properties"]["settings"]["anyOf"] = overlays
    return _document("fermentd recipe", tables[RecipeFile], definitions)


def _plugins(kind: str, base: type) -> Kinds:
    return {name: load_plugin(kind, name, base) for name in sorted(installed(kind))}


def _generate(root: type[BaseModel], *groups: Kinds) -> tuple[dict[type[BaseModel], Schema], Schema]:
    """Return each class's table, and all tables by name."""
    classes = [root, *(kind for group in groups for kind in group.values())]
    references, whole = models_json_schema(
        [(each, "validation") for each in classes], ref_template="#/definitions/{model}", schema_generator=TomlSchema
    )
    definitions = whole["$defs"]
    return {each: definitions[next(_referred(references[each, "validation"]))] for each in classes}, definitions


def _one_of(kinds: Kinds, tables: Mapping[type[BaseModel], Schema], key: str = "type", shared: Any = ()) -> Schema:
    """A table whose other keys depend on the value of `key`."""
    variants = []
    for name, kind in kinds.items():
        table = tables[kind]
        choice = {"const": name, "description": table.get("description", name)}
        properties = {**dict(shared), key: choice, **table["properties"]}
        variants.append({**table, "properties": properties, "required": [key, *table.get("required", ())]})
    choices = {"description": "Decides which other keys the table has.", "enum": list(kinds)}
    return {"type": "object", "properties": {key: choices}, "required": [key], "oneOf": variants}


def _document(title: str, root: Schema, definitions: Schema) -> Schema:
    """Keep the definitions that the root leads to."""
    used: Schema = {}
    waiting = list(_referred(root))
    while waiting:
        if (name := waiting.pop()) not in used:
            used[name] = definitions[name]
            waiting.extend(_referred(used[name]))
    return {"$schema": _DRAFT, "title": title, **root, "definitions": dict(sorted(used.items()))}


def _referred(part: object) -> Iterator[str]:
    if isinstance(part, dict):
        if isinstance(reference := part.get("$ref"), str):
            yield reference.rpartition("/")[2]
        part = list(part.values())
    if isinstance(part, list):
        for inner in part:
            yield from _referred(inner)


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
