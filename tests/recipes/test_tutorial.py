import sys
from pathlib import Path

import nbformat
import xarray as xr
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[2] / "recipes" / "tutorial.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_tutorial_is_stored_without_outputs():
    assert not any(cell.outputs for cell in code_cells(nbformat.read(TUTORIAL, 4)))


def test_the_tutorial_runs_from_a_store_to_a_map(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(TUTORIAL, 4)
    # An installed kernel named "python3" may belong to another environment.
    kernel = AsyncKernelManager(kernel_name="python3")
    kernel.kernel_spec.argv[0] = sys.executable
    client = NotebookClient(notebook, km=kernel, resources={"metadata": {"path": tmp_path}})
    client.execute(cleanup_kc=True)

    for cell in code_cells(notebook):
        pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(pictures) == cell.source.count("clcp.plot."), cell.source
        assert not any("ClcpWarning" in output.get("text", "") for output in cell.outputs)
    warning = xr.load_dataset(tmp_path / "warning.nc")
    assert 0 < warning.warning.mean() < 1
    assert warning.attrs["promise"].startswith("yellow: On at least 90% of the days with the event")
    assert (warning.sizes["step"], warning.sizes["severity"]) == (3, 3)
    assert all((tmp_path / f"warning.{end}").exists() for end in ("png", "tif", "geojson", "csv"))
