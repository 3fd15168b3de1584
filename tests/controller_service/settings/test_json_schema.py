"""The schemas, judged by the independent package jsonschema."""

import json
import tomllib

import pytest
from jsonschema import Draft7Validator

from controller_service.control.controller import ControllerSettings
from controller_service.settings import json_schema
from controller_service.settings.loading import ConfigError, load_config
from drivers.settings import Seconds
from tests.support.common import ROOT

CONFIG, RECIPE = json_schema.config_schema(), json_schema.recipe_schema()
EXAMPLES = {path.stem: path.read_text(encoding="utf-8") for path in sorted((ROOT / "config").glob("*.toml"))}


def faults(text):
    tables = tomllib.loads(text)
    return list(Draft7Validator(RECIPE if "phases" in tables else CONFIG).iter_errors(tables))


def parts(schema):
    if isinstance(schema, dict):
        yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from parts(inner)


@pytest.mark.parametrize(("name", "schema"), [("config", CONFIG), ("recipe", RECIPE)])
def test_the_published_schema_is_valid_and_current(name, schema):
    Draft7Validator.check_schema(schema)
    assert json.loads((ROOT / "docs" / f"{name}.schema.json").read_bytes()) == schema, "run `make docs`"


def test_every_bundled_example_passes():
    assert {name: found[0].message for name, text in EXAMPLES.items() if (found := faults(text))} == {}


@pytest.mark.parametrize(
    ("example", "right", "wrong", "where"),
    [
        ("yeast-2l-rig", 'volume = "2 L"', "volume = 2", "$.volume"),
        ("yeast-2l-rig", 'volume = "2 L"', 'volume = "2.5"', "$.volume"),
        ("yeast-2l-rig", "volume =", "volumen =", "$"),
        ("yeast-2l-rig", '"yeast-chemostat"', '"yeast"', "$.model.type"),
        ("yeast-2l-rig", '"opcua"', '"opc-ua"', "turbidity-probe"),
        ("yeast-2l-rig", "device_id = 1\n", "", "feed-pump"),
        ("yeast-2l-rig", "device_id = 1\n", "device_id = 300\n", "feed-pump"),
        ("yeast-2l-rig", '"opcua"', '"opcua"\ndevice_id = 1', "turbidity-probe"),
        ("yeast-2l-rig", 'harvest = "', 'waste = "', "$.delivery[0]"),
        ("yeast-2l-rig", 'safe = "0 mL/min"\n', "", "$.outputs.harvest_flow"),
        ("yeast-2l-rig", 'safe = "0 mL/min"\n', 'safe = "off"\n', "$.outputs.harvest_flow.safe"),
        ("yeast-2l-rig", "kappa =", "gain =", "$.loops.biomass.controller"),
        ("yeast-2l-rig", 'type = "ekf"', 'type = "pid"', "$.loops.biomass.estimator"),
        ("haldane-turbidostat-2", 'law = "turbidostat-2"', 'law = "turbidostat"', "controller"),
        ("yeast-2l-campaign", 'timeout = "24 h"', "", "$.phases[2]"),
        ("yeast-2l-campaign", '"wait-until"', '"wait"', "$.phases[2]"),
        ("yeast-2l-campaign", 'duration = "5 h"', "duration = 5", "$.phases[7]"),
        ("yeast-2l-campaign", 'loop = "biomass"', 'loop = "biomass"\nsettings.kapa = "1 1/h"', "$.phases[4]"),
    ],
)
def test_a_mistake_that_fermentd_refuses_is_marked_where_it_is(example, right, wrong, where, tmp_path):
    text = EXAMPLES[example].replace(right, wrong, 1)
    assert any(where in fault.json_path for fault in faults(text))
    (tmp_path / "wrong.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ConfigError):
        load_config(tmp_path / "wrong.toml").plan()


@pytest.mark.parametrize("written", ["2L", "2,5 L", "2e3 mL", ".5 dm^3"])
def test_any_spelling_of_a_quantity_passes(written):
    assert faults(EXAMPLES["yeast-2l"].replace('"2 L"', f'"{written}"')) == []


def test_a_recipe_may_give_only_some_keys_of_a_controller():
    partly = 'loop = "biomass"\nsettings.integral_time = "1 h"'
    assert faults(EXAMPLES["yeast-2l-campaign"].replace('loop = "biomass"', partly)) == []


@pytest.mark.parametrize("schema", [CONFIG, RECIPE])
def test_every_key_has_a_description_and_a_default_that_could_be_written(schema):
    def described(key):
        inner = key.get("additionalProperties") or key.get("items") or [*key.get("patternProperties", {}).values()]
        if "$ref" in key and "description" not in key:
            return described(schema["definitions"][key["$ref"].rpartition("/")[2]])
        return "description" in key or "const" in key or "oneOf" in key or any(map(described, parts(inner)))

    keys = [
        pair for table in parts(schema) if table.get("type") == "object" for pair in table.get("properties", {}).items()
    ]
    assert len(keys) > 100
    assert [name for name, key in keys if not described(key)] == []
    validator = Draft7Validator(schema)
    assert [
        name for name, key in keys if "default" in key and not validator.evolve(schema=key).is_valid(key["default"])
    ] == []


def test_a_plug_in_brings_its_keys(monkeypatch):
    class Blinking(ControllerSettings):
        interval: Seconds = 90.0

    plugins = json_schema._plugins
    monkeypatch.setattr(json_schema, "_plugins", lambda *kind: {**plugins(*kind), "blinking": Blinking})
    controller = json_schema.config_schema()["definitions"]["LoopTable"]["properties"]["controller"]
    assert controller["oneOf"][-1]["properties"]["interval"]["default"] == "90 s"
    assert "blinking" in controller["properties"]["type"]["enum"]
