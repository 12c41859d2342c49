"""A sweep and a plan on one core and on two, as whole commands with their helpers' start-up."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import tomli_w
from timing import seconds, table

from netopt.core.resources import usable_cores

SCENARIO = {
    "problem": {"kind": "regression", "loss": "absolute", "rows": 40_000, "dimension": 10},
    "network": {"kind": "geometric", "nodes": 200},
    "uplink": {"kind": "uniform", "level": 16},
    "noise": {"kind": "ball", "subgradient": 0.05},
    "run": {"rounds": 1000, "stall_rounds": 0},
}
SWEEP = {"repeats": 9, "uplink.level": {"from": 1, "to": 64, "factor": 2}}


def command(words, cores):
    """The seconds that it takes, and its results without their times."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(tomli_w.dumps(SCENARIO | {"sweep": SWEEP}))
        with Path(folder, "printed").open("w+") as printed:
            run = partial(
                subprocess.run,
                [sys.executable, "-m", "netopt", *words, "s.toml", "--out=out", "--json"],
                cwd=folder,
                env=os.environ | {"NETOPT_CORES": str(cores)},
                stdout=printed,
                stderr=subprocess.DEVNULL,
            )
            took = seconds(run)
            printed.seek(0)
            results = json.load(printed)
    assert "folder" in results, results
    for row in results.get("table", []):
        row.pop("seconds", None)
    return took, results


def studies():
    if usable_cores() < 2:
        print("\nThe section `cores` needs two cores.")
        return
    rows = []
    for title, words in (("a sweep of 63 runs", ["sweep"]), ("a plan", ["plan", "--gap=0.01%"])):
        _, compiling = command(words, 2)  # in full, since only long runs specialize their kernels
        (one, alone), (two, shared) = command(words, 1), command(words, 2)
        assert alone == shared == compiling
        rows.append([title, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"])
    table(["command", "seconds on 1 core", "seconds on 2", "speed-up"], rows)
