"""The reference pages leave nothing out."""

import re
from importlib.metadata import entry_points

import pytest

from controller_service.settings.json_schema import config_schema, recipe_schema
from controller_service.web.app import create_app
from controller_service.web.service import Service
from tests.manual.generated import commands, commands_page
from tests.support.common import ROOT


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def words_in_code(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))


def tables_of(schema):
    """Yield the keys of each table, with the values of those that are a choice."""
    if isinstance(schema, dict):
        if keys := schema.get("properties"):
            yield {*keys, *(word for key in keys.values() for word in key.get("enum", ()) if "oneOf" not in schema)}
            yield from ({key["const"]} for key in keys.values() if "const" in key)
        schema = list(schema.values())
    for inner in schema if isinstance(schema, list) else ():
        yield from tables_of(inner)


def test_the_commands_page_is_current():
    assert read("reference/commands.md") == commands_page(), "run `make docs`"


def test_every_argument_and_option_has_help():
    assert [(name, each.name) for name, command in commands() for each in command.params if not each.help] == []


def test_the_api_page_writes_out_every_route_and_no_other():
    paths = create_app(Service({}, None)).openapi()["paths"]
    served = {(method.upper(), path) for path, methods in paths.items() for method in methods}
    named = re.findall(r"`(GET|POST|PUT|PATCH|DELETE) ([^`?\s]+)[^`]*`", read("reference/api.md"))
    assert set(named) == served


def phases_schema():
    schema = recipe_schema()
    del schema["definitions"]["ControllerTable"]["properties"]["settings"]["anyOf"]  # those keys are the config's
    for name in config_schema()["definitions"]:
        schema["definitions"].pop(name, None)
    return schema


@pytest.mark.parametrize(("name", "schema"), [("config.md", config_schema), ("recipes.md", phases_schema)])
def test_each_table_has_its_keys_on_the_page_or_on_one_that_it_links_to(name, schema):
    page = read(f"reference/{name}")
    linked = [read(f"reference/{each}") for each in set(re.findall(r"\]\(([\w./-]+\.md)", page))]
    own, others = words_in_code(page), [set(), *map(words_in_code, linked)]
    gaps = (min((keys - own - other for other in others), key=len) for keys in tables_of(schema()))
    assert [gap for gap in gaps if gap] == []


def test_the_models_page_lists_every_bundled_model():
    bundled = [each.name for each in entry_points(group="fermentd.models") if each.value.startswith("process_models")]
    assert len(bundled) > 10
    assert [name for name in bundled if f"`{name}`" not in read("models/overview.md")] == []
