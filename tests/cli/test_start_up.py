"""What a short `netopt run` leaves out, and that its figure loses nothing by it."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, constant
from matplotlib.image import imread

import netopt
from netopt.results import drawing

PROGRAM = """\
import json, sys
from netopt.cli.main import main
from netopt.jit import interpreted
from netopt.results import drawing
drawing.usable_cores = lambda: 2
try:
    with interpreted():
        main(sys.argv[1:])
finally:
    print(json.dumps(list(sys.modules)))
"""
SMALL = {"problem": {"kind": "regression", "rows": 9, "dimension": 2}, "run": {"rounds": 30}}


def assert_shows(image, result):
    result.plot().savefig(expected := io.BytesIO(), format="png")
    assert np.array_equal(*(imread(io.BytesIO(png)) for png in (image, expected.getvalue())))


def test_the_regression_template_runs_without_the_heavy_libraries(tmp_path):
    words = ["run", ROOT / "netopt/templates/regression.toml", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *words, "--set=run.rounds=20"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        check=True,
    )
    heavy = {"cvxpy", "matplotlib", "networkx", "ray", "scipy.optimize", "scipy.special", "jinja2"}
    assert heavy & set(json.loads(done.stdout.splitlines()[-1])) == set()
    result = netopt.load(tmp_path / "out")
    assert result.optimum == pytest.approx(32.14965617, rel=1e-9)
    assert_shows((tmp_path / "out/convergence.png").read_bytes(), result)


@pytest.mark.parametrize(
    "overrides",
    [{"step": constant(1e-4)}, {"run.reference": False}],
    ids=["labelled minor ticks", "a linear axis"],
)
def test_the_figure_is_drawn_here_if_the_child_has_died(monkeypatch, overrides):
    monkeypatch.setattr(drawing, "usable_cores", lambda: 2)
    result = netopt.run(SMALL, overrides)
    with drawing.drawing_on_another_core():
        drawing._children[-1].kill()
        assert_shows(drawing.png_of(result), result)
