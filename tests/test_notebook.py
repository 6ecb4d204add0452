"""The example notebook, and the live view, in a real kernel."""

import base64
import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec
from nbclient import NotebookClient

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "own_filter.ipynb"
WIDGET = "application/vnd.jupyter.widget-view+json"

# It runs after the example, whose live view has been running since.
STEERING = """
import sys, time
assert view.graph.running and view.graph.samples > 0
first, deadline = bytes(view.images["Learning"].value), time.monotonic() + 60
while bytes(view.images["Learning"].value) == first and time.monotonic() < deadline:
    time.sleep(0.05)
assert bytes(view.images["Learning"].value) != first
view.forms["Huber"].controls["limit"].slider.value = 10
assert view.graph["Huber"].limit == 10
view.buttons["Stop"].click()
assert not view.graph.running
assert "PySide6" not in sys.modules
"""


class ThisPython(KernelManager):
    @property
    def kernel_spec(self):
        return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """What each cell showed, by its last line."""
    notebook = nbformat.read(EXAMPLE, 4)
    # Before anything else is imported, so nothing above the runtime has had a chance to register itself.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("from corrflow.runtime import Flowgraph\nFlowgraph('bare')"))
    notebook.cells += map(nbformat.v4.new_code_cell, [STEERING, "gui.show(graph, samples=10)"])
    folder = tmp_path_factory.mktemp("notebook")
    client = NotebookClient(notebook, kernel_manager_class=ThisPython, timeout=240)
    client.execute(cwd=folder, env={**os.environ, "IPYTHONDIR": str(folder)})
    return {cell.source.splitlines()[-1]: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def test_the_example_is_shipped_without_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in nbformat.read(EXAMPLE, 4).cells)


def test_the_example_runs_and_each_result_shows_itself(shown):
    def output(start):
        (only,) = next(outputs for line, outputs in shown.items() if line.startswith(start))
        return only

    assert not [out.text for outputs in shown.values() for out in outputs if out.get("name") == "stderr"]
    assert float(output("print(w").text.split()[-1]) < 1e-12
    tables = ("flowgraphs.monte_carlo", "limits", "flowgraphs.identify")
    for start in ("Flowgraph('bare')", "graph", 'graph["Learning"]', *tables):
        assert base64.b64decode(output(start).data["image/png"]).startswith(b"\x89PNG")
    for start in tables:
        assert "<table>" in output(start).data["text/html"]
    assert WIDGET in output("view = gui.show").data
    assert WIDGET in output("gui.show(graph").data
