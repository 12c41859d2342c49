"""Sparse data: whole commands on large LIBSVM files, and the time to parse those."""

import atexit
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import tomli_w
from sizes import peak_bytes
from timing import spread, table

import netopt
from netopt.cli.main import main
from netopt.files.libsvm import read_libsvm

COLUMNS, PER_ROW, ROUNDS = 50_000, 75, 100
A9A = Path(__file__).parents[2] / "shared/data/libsvm/a9a"


def write_libsvm(path, rows):
    """Rows of about unit length, with an entry in each of `PER_ROW` bands, and noisy labels."""
    draw, band = np.random.default_rng(0), COLUMNS // PER_ROW
    starts = np.linspace(0, COLUMNS - band, PER_ROW).astype(int)
    columns = starts + draw.integers(band, size=(rows, PER_ROW))
    values = (draw.standard_normal((rows, PER_ROW)) / np.sqrt(PER_ROW)).round(6)
    scores = (values * draw.standard_normal(COLUMNS)[columns]).sum(axis=1)
    labels = np.where(scores + 0.3 * draw.standard_normal(rows) > 0, 1, -1)
    entries = (
        pl.Series(columns[:, j] + 1).cast(pl.String) + ":" + pl.Series(values[:, j]).cast(pl.String)
        for j in range(PER_ROW)
    )
    frame = pl.DataFrame({str(j): cells for j, cells in enumerate([labels, *entries])})
    frame.write_csv(path, include_header=False, separator=" ")
    return path


def command(data, reference):
    """The seconds, CPU seconds and peak bytes of a whole `netopt run`, and its optimum."""
    scenario = {
        "problem": {"kind": "regression", "path": str(data), "loss": "logistic", "l2": 0.5},
        "network": {"nodes": 20},
        "run": {"rounds": ROUNDS, "reference": reference},
    }
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder) / "sparse.toml", Path(folder) / "run"
        file.write_text(tomli_w.dumps(scenario))
        started = time.perf_counter()
        arguments = [sys.executable, __file__, "run", file, "--out", out]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        took = time.perf_counter() - started
        return took, *map(float, done.stdout.split()[-2:]), netopt.load(out).optimum


def parsing_seconds(path):
    started = time.process_time()
    read_libsvm(path)
    return time.process_time() - started


def everything():
    with tempfile.TemporaryDirectory() as folder:
        files = {
            f"{rows:,} × {COLUMNS:,}, {rows * PER_ROW / 1e6:g} million nonzeros": write_libsvm(
                Path(folder) / f"{rows}.libsvm", rows
            )
            for rows in (20_000, 200_000)
        }
        command(next(iter(files.values())), False)  # compiles
        rows = []
        for name, path in files.items():
            for reference in (False, True):
                took, cpu, peak, optimum = command(path, reference)
                found = "not asked" if not reference else f"{optimum:.10g}"
                rows.append([name, found, f"{took:.1f}", f"{cpu:.1f}", f"{peak / 1e6:,.0f}"])
        title = f"`netopt run`: logistic, 20 nodes, {ROUNDS} rounds"
        table([title, "optimum", "seconds", "CPU seconds", "peak MB"], rows)
        files = ({"a9a": A9A} if A9A.exists() else {}) | files
        table(
            ["parsing LIBSVM", "MB", "CPU seconds"],
            [
                [
                    name,
                    f"{path.stat().st_size / 1e6:.1f}",
                    spread([parsing_seconds(path) for _ in range(3)]),
                ]
                for name, path in files.items()
            ],
        )


if __name__ == "__main__":
    atexit.register(lambda: print(time.process_time(), peak_bytes()))
    main()
