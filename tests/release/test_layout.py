"""The shape of the source tree. The layers themselves are the import checker's, in pyproject.toml."""

import grimp
import networkx as nx


def test_no_modules_import_each_other():
    """The import checker compares siblings, so it would miss a circle through a package's `__init__.py`."""
    imports = grimp.build_graph("routebed", cache_dir=None)
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in imports.modules})
    assert graph.number_of_edges()
    assert not [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 1]
