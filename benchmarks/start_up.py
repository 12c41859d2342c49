"""Whole commands, with warm caches."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import compare, seconds, take_turns

SCENARIO = Path(__file__).parents[1] / "netopt/templates/regression.toml"


def commands():
    def timed(*words, **variables):
        run = partial(subprocess.run, env=os.environ | variables, capture_output=True, check=True)
        return lambda: seconds(lambda: run(words, cwd=folder))

    netopt = Path(sys.executable).with_name("netopt")
    program = f"import netopt; netopt.run({str(SCENARIO)!r}, {{'run.reference': False}})"
    with tempfile.TemporaryDirectory() as folder:
        measures = {
            "import numba": timed(sys.executable, "-c", "import numba"),
            "netopt --help": timed(netopt, "--help"),
            "a small run from Python": timed(sys.executable, "-c", program),
            "netopt run, with its optimum, folder and plot": timed(netopt, "run", SCENARIO),
            "the same on one core": timed(netopt, "run", SCENARIO, NETOPT_CORES="1"),
        }
        compare("command", take_turns(measures, 9), slower_than=["import numba"], unit="seconds")
