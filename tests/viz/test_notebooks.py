import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from testbed.browser import PATIENCE

pytestmark = pytest.mark.slow

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
# What each must print: its point, in a form that a wrong result would not match.
PRINTS = {
    "whole-line": r"\b([2-9]|\d\d) of \1 positions fitted",
    "quick-start": r"Median error: [01]\.\d%",
    "ambient-noise": r"(?s)\[ 40\. 200\.\].*1[56]% faster.*Merged: waves up to 1\d\d m.*Vs30: 2[345]\d m/s",
    "papers": r"(?s)sfk: (9\d|100)%.*Q: 1[45]\.\d.*Vs: 1(39|40)\d m/s",
    "cluster-and-s3": r"images: ([1-9]) of \1 kept",
}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_clean_and_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    NotebookClient(notebook, timeout=PATIENCE, startup_timeout=PATIENCE).execute(cwd=str(tmp_path))
    assert re.search(PRINTS[path.stem], "".join(out.get("text", "") for cell in code for out in cell.outputs))
    for cell in code:
        if "dd.plot." in cell.source:
            assert "application/vnd.holoviews_exec.v0+json" in cell.outputs[-1].data
