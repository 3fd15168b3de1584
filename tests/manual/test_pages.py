"""What can be checked without following a page."""

import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from controller_service.settings.json_schema import config_schema, recipe_schema
from tests.manual.grammar import check_command
from tests.manual.pages import PAGES, blocks_of
from tests.support.common import ROOT

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def for_a_part(schema):
    """An excerpt may leave out what a file needs."""
    if isinstance(schema, list):
        return list(map(for_a_part, schema))
    if not isinstance(schema, dict):
        return schema
    kept = (key for key in schema if key not in ("required", "$schema"))
    return {"anyOf" if key == "oneOf" else key: for_a_part(schema[key]) for key in kept}


CONFIG, RECIPE = (Draft7Validator(for_a_part(schema())) for schema in (config_schema, recipe_schema))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8"))


@each_page
def test_commands_and_settings_are_ones_that_fermentd_has(page):
    text = page.read_text("utf-8")
    for block in blocks_of(text):
        if block.language in ("sh", "given", "inline"):
            for command in block.commands:
                check_command(command, whole=block.language != "inline")
        elif block.language == "text" and "output" not in block.notes:
            assert not re.search(r"^(fermentd|make|curl) ", block.code, re.M), f"line {block.line}: fence it as sh"
        elif block.language == "toml" and "[project.entry-points" not in text:  # the schema lacks a plug-in's keys
            tables = tomllib.loads(block.code)
            if "points" not in tables:  # a device profile
                (RECIPE if "phases" in tables else CONFIG).validate(tables)


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@each_page
def test_a_table_of_keys_has_a_column_for_the_default(page):
    headers = re.findall(r"(?m)^\| Keys?\b.*(?=\n\|-)", page.read_text("utf-8"))
    assert [header for header in headers if "| Default |" not in header] == []


def test_the_readme_leads_to_the_index_and_that_to_every_page():
    readme, index = ROOT / "README.md", ROOT / "docs" / "README.md"
    assert ("docs/README.md", "") in links(readme)
    assert set(PAGES) - {index.parent / name for name, _ in links(index)} == {readme, index}
