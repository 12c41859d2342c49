"""The shipped sensing scenarios, against least squares on the raw files."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, instance_of
from scipy.optimize import least_squares

import netopt

pytestmark = [pytest.mark.compiled, pytest.mark.slow]
TIGHT = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
ROH_ERRORS = 0.086, 0.083, 0.175, 0.123, 0.089, 0.160, 0.182, 0.045, 0.019


@pytest.mark.parametrize(
    ("truth", "error"), list(zip(product((1.5, 3.0, 4.5), repeat=2), ROH_ERRORS, strict=True))
)
def test_rohs_points(data, truth, error):
    path = data / "localization/roh/(X{},Y{}).csv".format(*truth)
    beacons = np.loadtxt(path.with_name("landmark.csv"), delimiter=",") @ [1, 1j]
    headings = np.exp(1j * np.radians(np.loadtxt(path, delimiter=",") + 270))
    fit = least_squares(
        lambda x: np.angle((x @ [1, 1j] - beacons) / headings).ravel(), truth, **TIGHT
    )
    keys = {"problem.path": path, "problem.truth": list(truth)}
    result = netopt.run(ROOT / "scenarios/roh-bearings.toml", keys)
    assert np.linalg.norm(result.final_point - fit.x) < 1e-5
    assert result.optimum == pytest.approx(2 * fit.cost)
    assert result.error == pytest.approx(error, abs=6e-4)


def test_the_uwb_robot(data):
    folder, scenario = data / "localization/uwb", ROOT / "scenarios/uwb-tracking.toml"
    lines = (folder / "Indoor_UWB_Input.txt").read_text().splitlines()
    rows = np.loadtxt([line for line in lines if line.startswith("range2")], usecols=(2, 4, 5))
    truth = np.loadtxt(folder / "Indoor_UWB_GT.txt", usecols=(2, 3))[3:]

    def best_fit(latest):
        def residuals(x):
            return np.hypot(*(x - latest[:, 1:]).T) - latest[:, 0]

        # Near an anchor there is a minimum on either side of it.
        starts = product((-0.5, 2.9), repeat=2)
        return min((least_squares(residuals, x, **TIGHT) for x in starts), key=lambda f: f.cost).x

    held, fits = {}, []
    for row in rows:
        held[tuple(row[1:])] = row
        if len(held) == 4:
            fits.append(best_fit(np.array(list(held.values()))))
    result = netopt.run(scenario)
    trace = result.trace[1:]
    assert trace["optimal_point"].to_numpy() == pytest.approx(np.array(fits), abs=1e-4)
    assert np.sqrt(np.square(trace["error_of_optimum"].to_numpy()).mean()) == pytest.approx(
        0.209, abs=5e-4
    )
    error = np.sqrt(np.square(trace["point"].to_numpy() - truth).sum(axis=1).mean())
    assert result.error == pytest.approx(error)
    assert error <= 0.25
    errors = netopt.sweep(scenario).runs["error"]
    assert errors[0] > errors[1] > errors[2] > errors[-1]


def test_the_intel_lab_plane(data):
    motes = np.loadtxt(data / "intel_lab/mote_locs.txt")
    rows = np.c_[motes[~np.isin(motes[:, 0], (5, 15)), 1:], np.ones(52)]
    fit, squares = np.linalg.lstsq(rows, np.loadtxt(data / "intel_lab/temperatures.txt")[1000])[:2]
    result = netopt.run(ROOT / "scenarios/intel-lab-plane.toml")
    error = abs(rows @ (result.final_point - fit)).max()
    assert error <= 0.1
    assert (result.error, result.optimum) == pytest.approx((error, squares[0]), rel=1e-9, abs=1e-9)


def test_beijings_stations_by_the_hour(data):
    path, places = (data / f"beijing_pm25/pm25_{name}.txt" for name in ("ground", "latlng"))
    problem = instance_of(
        problem={"kind": "field", "path": path, "time": "datetime"},
        network={"kind": "geometric", "path": places},
    ).problem
    held = pl.read_csv(path).drop("datetime").fill_null(strategy="forward").to_numpy()
    np.testing.assert_array_equal(problem.readings, held)
    assert np.median(np.diff(problem.times)) == 3600
    assert np.hypot(*(problem.positions[0] - problem.positions[1])) == pytest.approx(10_016, abs=5)
