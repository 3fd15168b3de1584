import re
from importlib.metadata import entry_points

from tests.support import ROOT


def test_the_models_page_lists_every_bundled_model():
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    bundled = [
        entry.name for entry in entry_points(group="fermentd.models") if entry.value.startswith("process_models")
    ]
    assert len(bundled) > 10
    assert [name for name in bundled if f"`{name}`" not in page] == []


def test_every_link_between_pages_leads_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page, target)
        for page in pages
        for target in re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    ]
    assert [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
    assert {page.name for page in pages[1:]} <= {target.rpartition("/")[2] for _, target in links}
