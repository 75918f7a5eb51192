"""Every notebook runs from top to bottom, at a small size."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
SMALL = {
    "first-analysis": "VARIANTS, DRAWS = 40, 50",
    "larger-snp-set": "SUBJECTS, VARIANTS, REGIONS = 1000, 1200, 6",
    "simulation-study": "SUBJECTS, VARIANTS, REGIONS, REPLICATES, DRAWS = 60, 20, 2, 3, 20",
}


def execute(notebook, folder):
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_draws_its_plots(path, client, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs before committing"
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    uses_scheduler = "SCHEDULER" in parameters.source
    parameters.source += f"\n{SMALL[path.stem]}\nSCHEDULER = {client.scheduler.address!r}"
    outputs = execute(notebook, tmp_path)
    plots = sum(cell.source.startswith("plots.") for cell in notebook.cells)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == plots > 0
    if uses_scheduler:
        assert all(worker in str(outputs) for worker in client.nthreads())


def test_progress_is_one_bar_that_is_redrawn(tmp_path):
    source = """
from bgsmtr_dask import messages
messages._SECONDS_BETWEEN_REDRAWS = -1
with messages.progress("<Sampling>", 4) as advance:
    for _ in range(4):
        advance()
"""
    (bar,) = execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), tmp_path)
    assert bar["data"]["text/html"] == '<progress value="100" max="100"></progress> &lt;Sampling&gt;: 100%'
