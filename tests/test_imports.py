import grimp
import networkx as nx

from unjam.own_packages import PACKAGES


def test_no_import_circle_passes_through_an_init_file():
    """The rules in pyproject.toml compare siblings, so they miss a package that its own module imports."""
    graph = grimp.build_graph("unjam", *PACKAGES, cache_dir=None)
    imports = nx.DiGraph(
        {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    )
    assert imports.number_of_edges() > len(imports)
    assert [circle for circle in nx.strongly_connected_components(imports) if len(circle) > 1] == []
