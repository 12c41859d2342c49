"""Generated sensing problems, their functions and their reference, against SciPy."""

import numpy as np
import pytest
from helpers import assert_same_bits, instance_of, on_workers, refusal
from scipy.optimize import least_squares, linprog, minimize

import netopt
from netopt.analysis.reference import solve_reference
from netopt.core.errors import collecting_warnings
from netopt.jit import interpreted

KINDS = ("ranges", "signal-strength", "bearings")
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10], [4, 6]]
LOSSES = {
    "squared": np.square,
    "huber": lambda r: np.where(abs(r) <= 0.3, r * r / 2, 0.3 * abs(r) - 0.045),
    "absolute": abs,
    "quantile": lambda r: np.maximum(0.7 * r, -0.3 * r),
}


def settings(kind, loss="squared", **keys):
    threshold = np.degrees(0.3) if kind == "bearings" else 0.3
    own = {"huber": {"threshold": float(threshold)}, "quantile": {"quantile": 0.3}}
    return {"kind": kind, "loss": loss, **own.get(loss, {}), **keys}


def residuals(kind, problem, x, update=0):
    offsets, readings = (
        x - problem.positions[:, : len(x)] if kind != "field" else 0,
        problem.readings[update],
    )
    match kind:
        case "ranges":
            return np.linalg.norm(offsets, axis=1) - readings
        case "signal-strength":
            return -40 - 30 * np.log10(np.linalg.norm(offsets, axis=1)) - readings
        case "bearings":
            return np.angle((offsets @ [1, 1j]) * np.exp(-1j * readings))
    return problem.positions @ x[:2] + x[2] - readings


def solved(problem, **tables):
    instance = instance_of(problem=problem, **tables)
    problem, start = instance.problem, np.zeros(instance.problem.dimension)
    instance.feasible_set.project(start)
    with collecting_warnings() as warned:
        return problem, solve_reference(problem, instance.feasible_set, start), " ".join(warned)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", [*KINDS, "field"])
def test_values_and_gradients_follow_the_formulas_at_each_update(kind, loss):
    placement = instance_of(problem=settings(kind, loss, sensors=4, repeats=2, updates=3)).placement
    problem, functions = placement.problem, placement.shard(1, 3).functions
    x = np.array([0.03, -0.02, 20.0] if kind == "field" else [41.0, 57.0])

    def value(x):
        return LOSSES[loss](residuals(kind, problem, x, 2)[4:6]).sum()

    functions.move_to(2)
    functions.direction(1, x, 0.0, gradient := np.full_like(x, np.nan))
    assert functions.value(1, x) == pytest.approx(value(x))
    differences = [(value(x + h) - value(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "keys"), [*((kind, {}) for kind in KINDS), *((k, {"dimension": 3}) for k in KINDS[:2])]
)
def test_each_updates_optimum_is_that_of_least_squares(kind, keys):
    problem, reference, _ = solved(settings(kind, sensors=9, updates=5, speed=15.0, **keys))
    for update, (value, point) in enumerate(zip(*reference.of_updates, strict=True)):
        fit = least_squares(
            lambda x, u=update: residuals(kind, problem, x, u),
            problem.truth[update],
            xtol=1e-14,
            ftol=1e-14,
            gtol=1e-14,
        )
        assert value == pytest.approx(2 * fit.cost, rel=1e-9)
        assert point == pytest.approx(fit.x, abs=1e-4)
    assert (reference.value, *reference.point) == (value, *point)


@pytest.mark.parametrize("loss", ["huber", "absolute", "quantile"])
def test_robust_losses_find_the_optimum_and_resist_outliers(loss):
    keys = {"sensors": 25, "outliers": 0.2, "scatter": 0.3}
    problem, reference, _ = solved(settings("ranges", loss, **keys))
    found = minimize(
        lambda x: LOSSES[loss](residuals("ranges", problem, x)).sum(),
        problem.truth[0],
        method="Nelder-Mead",
        options={"xatol": 1e-10, "fatol": 1e-12},
    )
    assert reference.value == pytest.approx(found.fun, rel=1e-8)
    plain = solved(settings("ranges", **keys))[1].point
    assert np.hypot(*(reference.point - problem.truth[0])) < np.hypot(*(plain - problem.truth[0]))


@pytest.mark.slow
def test_the_reference_leaves_a_local_minimum_that_traps_a_run():
    data = {"x": [0, 10, 20], "y": [0, 2, 0], "range": np.hypot([12, 2, 8], [9, 7, 9])}
    scenario = {"problem": {"kind": "ranges", "data": data}, "method": {"kind": "gradient"}}
    result = netopt.run(scenario, {"run.start": [12, -9], "run.rounds": 30})
    assert (result.optimum < 1e-20, result.final_gap > 1, result.error > 10) == (True,) * 3
    assert result.guarantee is result.certificate is None


def test_collinear_anchors_are_warned_of_unless_a_constraint_decides():
    problem = settings("ranges", positions=[[0, 0], [5, 0], [12, 0]], source=[4, 3], scatter=0)
    warning = solved(problem)[2]
    assert ("(4.00, 3.00)" in warning, "(4.00, -3.00)" in warning) == (True, True)
    for bound, side in ("lower", 3), ("upper", -3):
        limit = [-99 * np.sign(side), 0]
        _, reference, warning = solved(problem, constraint={"kind": "box", bound: limit})
        assert (reference.point, warning) == (pytest.approx([4, side]), "")


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_the_reference_keeps_to_a_constraint(loss):
    keys = settings("ranges", loss, positions=SQUARE, source=[8, 7], updates=2)
    problem, reference, _ = solved(
        keys, constraint={"kind": "ball", "radius": 2.0, "center": [3, 3]}
    )
    rim = 3 + 3j + 2 * np.exp(1j * np.linspace(0, 1.5, 100_001))
    distances = abs(rim[:, None] - problem.positions @ [1, 1j])
    least = [LOSSES[loss](distances - row).sum(axis=1).min() for row in problem.readings]
    assert reference.of_updates.values == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("upper", [np.inf, -0.5])
def test_a_tracked_field_with_absolute_loss_agrees_with_linear_programs(upper):
    keys = settings("field", "absolute", positions=SQUARE, repeats=3, updates=3, outliers=0.2)
    problem, reference, _ = solved(
        keys, constraint={"kind": "box", "upper": [upper, np.inf, np.inf]}
    )
    rows, slack = np.c_[problem.positions, np.ones(15)], -np.eye(15)
    for readings, value in zip(problem.readings, reference.of_updates.values, strict=True):
        program = linprog(
            np.r_[0, 0, 0, np.ones(15)],
            np.block([[rows, slack], [-rows, slack]]),
            np.r_[readings, -readings],
            bounds=[(None, upper), *[(None, None)] * 17],
        )
        assert value == pytest.approx(program.fun, rel=1e-8)


@pytest.mark.parametrize(
    ("basis", "numbers"),
    [({}, 7), ({"basis": "polynomial", "degree": 3}, 60), ({"basis": "radial", "grid": 2}, 20)],
)
@pytest.mark.slow
def test_a_field_in_map_coordinates_is_fitted_in_a_round_and_pays_for_that(basis, numbers):
    local = np.random.default_rng(0).uniform(0, 50, (14, 2))
    found = []
    for positions in local, local + np.array([4.4e5, 5.6e6]):
        problem = {"kind": "field", "positions": positions.tolist(), "in_basis": False, **basis}
        found.append(
            netopt.run({"problem": problem, "method": {"kind": "gradient"}}, {"run.rounds": 1})
        )
        assert found[-1].error_from_optimum < 1e-7
    assert found[1].optimum == pytest.approx(found[0].optimum, rel=1e-6)
    # A count, means, products, the readings' size, any bounding box; and L. Each goes both ways.
    width = found[0].dimension - 1
    assert numbers == 2 + width + width * (width + 1) // 2 + 4 * bool(basis)
    assert found[0].bits_setup == 2 * 14 * 64 * (numbers + 1)


def test_a_planes_coefficients_and_error_are_in_the_users_units():
    problem = {"kind": "field", "positions": SQUARE, "unit": "K"}
    data = instance_of(problem=problem).problem
    rows = np.c_[SQUARE, np.ones(5)]
    fit = np.linalg.lstsq(rows, data.readings[0])[0]
    result = netopt.run({"problem": problem, "method": {"kind": "gradient"}}, {"run.rounds": 2})
    assert result.coefficients == pytest.approx(
        dict(zip(["x", "y", "intercept"], fit, strict=True))
    )
    assert result.error == pytest.approx(abs(rows @ fit - data.truth[0]).max())
    assert result.error_kind.endswith("in K")


@pytest.mark.parametrize("motion", ["smooth", "waypoints"])
def test_a_source_moves_at_its_speed_among_the_sensors(motion):
    keys = {"positions": SQUARE, "source": [5, 5], "speed": 0.1, "interval": 0.5, "motion": motion}
    long, short = (
        instance_of(problem=settings("ranges", updates=n, **keys)).problem for n in (3000, 40)
    )
    steps = np.diff(long.truth, axis=0) @ [1, 1j]
    assert (np.median(abs(steps)), abs(steps).max()) == pytest.approx((0.05, 0.05), rel=1e-3)
    assert (abs(long.truth - 5).max() < 5, long.truth[0].tolist(), long.times[2]) == (
        True,
        [5, 5],
        1,
    )
    assert np.array_equal(long.readings[:40], short.readings)
    turning = np.mean(abs(np.angle(steps[1:] / steps[:-1])) > 1e-6)
    assert (turning > 0.2) == (motion == "smooth")


def test_a_generated_field_has_its_noise_and_its_daily_cycle():
    keys = {"kind": "field", "updates": 96, "interval": 900, "scatter": 0.2}
    inside, outside = (instance_of(problem=keys | {"in_basis": b}).problem for b in (True, False))
    assert (inside.readings - inside.truth).std() == pytest.approx(0.2, rel=0.05)
    assert np.ptp(inside.truth.mean(axis=1)) == pytest.approx(6, rel=0.15)
    misfits = [np.linalg.lstsq(p.features, p.truth.T)[1].max() for p in (inside, outside)]
    assert misfits[0] < 1e-20 < 1 < misfits[1]


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("kind", [*KINDS, "field"])
def test_default_steps_reach_the_optimum_and_engines_agree(kind):
    scenario = {"problem": settings(kind), "network": {"kind": "geometric", "nodes": 12}}
    for method in "gradient", "lbfgs":
        assert netopt.run(scenario | {"method": {"kind": method}}).error_from_optimum < 1e-3
    moving = {"updates": 6} if kind == "field" else {"updates": 6, "speed": 1.0}
    scenario |= {"problem": settings(kind, **moving), "method": {"kind": "gradient"}}
    result = netopt.run(scenario)
    with interpreted():
        assert_same_bits(result, on_workers(scenario, 3))


@pytest.mark.parametrize(
    ("problem", "key"),
    [
        (settings("ranges", speed=1.0), "problem.speed"),
        (settings("ranges", interval=1.0), "problem.interval"),
        (settings("ranges", truth=[1, 1]), "problem.truth"),
        (settings("ranges", time="t"), "problem.time"),
        (settings("ranges", sensors=1), "problem"),
        (settings("ranges", positions=SQUARE, source=[1, 2, 3]), "problem.positions"),
        (settings("ranges", updates=10**8), "problem.updates"),
        (settings("signal-strength", positions=SQUARE, source=[0, 0]), "problem.source"),
        ({"kind": "bearings", "updates": 5}, "problem.loss"),
        ({"kind": "bearings", "offset": 90.0}, "problem.offset"),
        ({"kind": "field", "degree": 2}, "problem.degree"),
        ({"kind": "field", "basis": "polynomial"}, "problem.degree"),
        ({"kind": "field", "positions": [[0, 0], [1, 1], [2, 2], [5, 5]]}, "problem.basis"),
        ({"kind": "field", "basis": "radial", "sensors": 9}, "problem.basis"),
    ],
)
def test_keys_that_cannot_apply_are_refused(problem, key):
    assert refusal({"problem": problem}).key == key
