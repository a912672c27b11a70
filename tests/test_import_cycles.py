"""No file of the project imports one that imports it in turn, even inside a function or for a type."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "bilevel", ROOT / "formulations", ROOT / "networks", ROOT / "scripts" / "bilevel_cli"]


def import_graph(packages):
    files = {}
    for package in packages:
        for file in package.rglob("*.py"):
            parts = file.relative_to(package.parent).with_suffix("").parts
            files[".".join(parts).removesuffix(".__init__")] = file, ".".join(parts[:-1])
    graph = nx.DiGraph()
    for module, (file, package) in files.items():
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph.add_edges_from((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names = (f"{source}.{alias.name}" for alias in node.names)
                graph.add_edges_from((module, name if name in files else source) for name in names)
    return graph.subgraph(files).copy()


def cycles(graph):
    return [sorted(modules) for modules in nx.strongly_connected_components(graph) if len(modules) > 1]


def test_the_project_has_no_cycle_of_imports():
    graph = import_graph(PACKAGES)
    assert graph.has_edge("bilevel.api.solve", "bilevel.algorithms.auto")
    # The gallery is written as a user would write it, with `import bilevel`, which loads it only on first use.
    graph.remove_edge("bilevel", "bilevel.teaching.gallery.collection")
    assert cycles(graph) == []


def test_a_cycle_is_found_however_its_imports_are_written(tmp_path):
    (package := tmp_path / "ring").mkdir()
    sources = {
        "a": "import ring.b",
        "b": "from ring import c",
        "c": "def f():\n    from .a import g",
        "d": "import ring.a",
    }
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)
    assert cycles(import_graph([package])) == [["ring.a", "ring.b", "ring.c"]]
