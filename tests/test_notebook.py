"""The manual's notebook runs in a real kernel, and its answer is right."""

import json

import numpy as np
import pytest
from helpers import ROOT

REPORT = """
import json
print(json.dumps([plan.status, result.lifetime_days / naive.lifetime_days,
                  result.trace["point"].to_list()]))
"""


@pytest.mark.slow
def test_the_intel_lab_is_tracked_to_a_tenth_of_a_degree(data, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("NETOPT_DATA_DIR", str(data))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs/intel-lab.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "outputs would hold the data"
    notebook.cells.append(nbformat.v4.new_code_cell(REPORT))
    nbclient.execute(notebook, cwd=tmp_path)

    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in formats for formats in shown) == 3
    status, gain, points = json.loads(notebook.cells[-1].outputs[0].text)
    assert status == "reached"
    assert gain > 20
    places = np.delete(np.loadtxt(data / "intel_lab/mote_locs.txt"), [4, 14], axis=0)
    design = np.column_stack([places[:, 1:], np.ones(52)])
    readings = np.loadtxt(data / "intel_lab/temperatures.txt")[1020:1120]
    fits = np.linalg.lstsq(design, readings.T)[0].T
    errors = abs((np.array(points)[21:] - fits) @ design.T).max(axis=1)
    assert np.sqrt(np.square(errors).mean()) <= 0.1
