"""The notebooks run in a Jupyter kernel, with no warning, and show tables and figures."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "docs" / "notebooks").glob("*.ipynb"))


def test_the_notebooks_run(tmp_path, monkeypatch):
    """One kernel serves them all, since to start one takes longer than to run a notebook."""
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = {path.name: nbformat.read(path, as_version=4).cells for path in NOTEBOOKS}
    whole = nbformat.v4.new_notebook()
    for own in cells.values():
        assert not any(cell.get("outputs") for cell in own), "stored outputs would go stale"
        whole.cells += [nbformat.v4.new_code_cell("%reset -f"), *own]
    NotebookClient(whole, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    assert len(cells) >= 3
    for name, own in cells.items():
        outputs = [output for cell in own for output in cell.get("outputs", ())]
        assert [output.text for output in outputs if output.get("name") == "stderr"] == [], name
        assert {"text/html", "image/png"} <= {kind for o in outputs for kind in o.get("data", ())}
