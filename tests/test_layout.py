"""What keeps the source easy to find one's way in, beside import-linter's contracts."""

from graphlib import TopologicalSorter

import grimp

from tests.support.common import ROOT

PACKAGES = ("controller_service", "drivers", "fermentd", "process_models", "simulator")


def test_no_folder_has_more_than_20_entries():
    folders = (folder for top in (*PACKAGES, "migrations", "tests") for folder in (ROOT / top).glob("**/"))
    sizes = {
        folder.relative_to(ROOT).as_posix(): len({each.name for each in folder.iterdir()} - {"__pycache__"})
        for folder in folders
        if not {"__pycache__", "data", "fixtures", "node_modules"} & set(folder.relative_to(ROOT).parts)
    }
    assert "controller_service/web/static" in sizes
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


def test_no_modules_import_each_other_in_a_circle():
    """Import-linter compares only siblings, so it misses a circle through a package's `__init__`."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)  # with imports in functions and for type checking
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}

    assert len(list(TopologicalSorter(imports).static_order())) > 100
