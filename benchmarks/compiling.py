"""The wait for the compiler: whole commands, with a cache that lacks some of their parts."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import seconds, spread, table

SCENARIO = Path(__file__).parents[1] / "netopt/templates/regression.toml"
TURNS = 3
NEW = {
    "dimension": "problem.dimension=7",
    "quantizer, qsgd": 'uplink={kind="qsgd"}',
    "quantizer, top-k with feedback": 'uplink={kind="top-k", k=2, feedback=true}',
    "loss": 'problem.loss="quantile"',
    "method, diana": 'method.kind="diana"',
}


def _seconds(cache, *settings):
    words = [Path(sys.executable).with_name("netopt"), "run", SCENARIO]
    words += [f"--set={setting}" for setting in settings]
    keys = {"cwd": cache.parent, "env": os.environ | {"NETOPT_CACHE_DIR": str(cache)}}
    return seconds(lambda: subprocess.run(words, **keys, capture_output=True, check=True))


def new_parts():
    times = {name: [] for name in ("everything", *NEW)}
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as folder:
            first, cache = Path(folder) / "first", Path(folder) / "cache"
            times["everything"].append([_seconds(first) for _ in range(2)])
            for name, setting in NEW.items():
                shutil.copytree(first, cache)
                times[name].append([_seconds(cache, setting) for _ in range(2)])
                shutil.rmtree(cache)
    rows = []
    for name, pairs in times.items():
        new, again = np.transpose(pairs)
        rows.append([name, *map(spread, (new, again, again / new))])
    table(["`netopt run` with a new", "seconds", "seconds again", "speed ÷ again"], rows)
