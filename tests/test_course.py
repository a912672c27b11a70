"""Each notebook of the course runs in a fresh kernel. Its own cells assert the figures that its text derives."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

COURSE = Path(__file__).parents[1] / "docs" / "course"
NOTEBOOKS = sorted(COURSE.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_index_lists_every_notebook_in_order():
    linked = re.findall(r"\(([\w-]+\.ipynb)\)", (COURSE / "README.md").read_text("utf-8"))
    assert linked
    assert linked == [path.name for path in NOTEBOOKS]


@each_notebook
def test_is_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert [cell.id for cell in code_cells(notebook) if cell.outputs or cell.execution_count] == []


@pytest.mark.slow
@each_notebook
def test_runs_and_shows_its_pictures(path, tmp_path, monkeypatch):
    # The kernel draws inline only if the environment names no other backend.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()

    drawing = [cell.id for cell in code_cells(notebook) if re.search(r"bl\.plot\(|plt\.show\(", cell.source)]
    shown = [cell.id for cell in code_cells(notebook) for out in cell.outputs if "image/png" in out.get("data", {})]
    assert drawing
    assert shown == drawing
