"""The shape of the source tree. The layers themselves are the import checker's, in pyproject.toml."""

from pathlib import Path

import grimp
import networkx as nx

import routebed

MAX_MODULES = 14


def test_a_folder_is_short_enough_to_read_as_a_list():
    modules = grimp.build_graph("routebed", cache_dir=None).modules
    root = Path(routebed.__file__).parents[1]
    folders = [path for name in modules if (path := root / name.replace(".", "/")).is_dir()]
    sizes = {folder: len([*folder.glob("*.py"), *folder.glob("*.c")]) for folder in folders}
    del sizes[root / "routebed/controllers/algorithms"]  # one file for each algorithm, however many
    assert not {folder: size for folder, size in sizes.items() if size > MAX_MODULES}


def test_no_modules_import_each_other():
    """The import checker compares siblings, so it would miss a circle through a package's `__init__.py`."""
    imports = grimp.build_graph("routebed", cache_dir=None)
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in imports.modules})
    assert graph.number_of_edges()
    assert not [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 1]
