"""Digests of every test case's trace, which show the bits that a change has altered.

There is a file for each kind of processor. `python tests/support/digests.py` stores, in this
processor's, the cases and columns that have none yet. To accept a deliberate change, name the
case in `REVISED`: its earlier entries stay, and still check its final value, unless it is
`CORRECTED`.
"""

import hashlib
import json
import math
import warnings
from pathlib import Path

import numpy as np
from library import EVERY_CASE

import netopt
from netopt.jit import interpreted

FOLDER = Path(__file__).parents[1] / "fixtures"
CORRECTED = {"lossy diana": "lossy diana, without the shift of its failed node"}
REVISED = {"random": "random, with the vectorized logistic loss"} | CORRECTED


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()[:16]


def arithmetic():
    """A digest of the routines that glibc, NumPy and OpenBLAS choose by processor."""
    matrix = np.random.default_rng(0).standard_normal((30, 30))
    functions = (math.exp, math.log, math.cos, math.atan, lambda v: v**0.75)
    scalars = [function(abs(value)) for function in functions for value in matrix.flat]
    vectorized = [np.exp(matrix), np.cos(matrix), matrix @ matrix, np.linalg.svd(matrix)[0]]
    return digest(np.r_[scalars, np.ravel(vectorized)])


def record_of(result):
    columns = {name: digest(result.trace[name].to_numpy()) for name in result.trace.columns}
    return {"final_value": result.final_value, "columns": columns}


def stored():
    return {file: json.loads(file.read_text()) for file in sorted(FOLDER.glob("digests*.json"))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    here = arithmetic()
    file, known = next(
        (pair for pair in stored().items() if pair[1]["arithmetic"] == here),
        (FOLDER / f"digests-{here}.json", {"arithmetic": here, "cases": {}}),
    )
    for name, scenario in EVERY_CASE.items():
        with interpreted():
            record = record_of(netopt.run(scenario))
        kept = known["cases"].setdefault(REVISED.get(name, name), record)
        kept["columns"] = record["columns"] | kept["columns"]
    file.write_text(json.dumps(known, indent=1) + "\n")
