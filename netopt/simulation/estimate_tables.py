"""What a run estimated, and from which sensors, as plain data for its folder and its report."""

import numpy as np
import polars as pl

from netopt.analysis.error_gauge import minimizers_of
from netopt.core.arrays import Matrix, Vector
from netopt.results.data import Estimate
from netopt.scenario.assembly import Prepared

_SENSORS = ("x", "y", "bearing", "reading")
_GRID, _MARGIN = 81, 0.05


def estimate_tables(
    prepared: Prepared, point: Vector, update: int
) -> tuple[pl.DataFrame, Estimate | None, pl.DataFrame | None]:
    """The sensors, what was estimated, and any field on a grid, all as of that update."""
    whole, estimand = prepared.instance.problem, prepared.estimand
    problem, minimizers = whole.at(update), minimizers_of(prepared.assumptions)
    sensors = pl.DataFrame(dict(zip(_SENSORS, problem.sensors().T, strict=False)), nan_to_null=True)
    optimal = None if minimizers is None else minimizers[update]
    truth = None if estimand is None or estimand.truth is None else estimand.truth[update]
    positions, field = sensors.select("x", "y").to_numpy(), None

    def with_values(table: pl.DataFrame) -> pl.DataFrame:
        basis = problem.basis_at(table.select("x", "y").to_numpy())
        assert basis is not None
        points = {"estimate": point, "optimal": optimal}
        with np.errstate(all="ignore"):
            values = {name: basis @ x for name, x in points.items() if x is not None}
        return table.hstack(pl.DataFrame(values, nan_to_null=True))

    if len(sensors) and problem.basis_at(positions[:1]) is not None:
        sensors, field = with_values(sensors), with_values(_grid_about(positions))
        if truth is not None:
            sensors = sensors.with_columns(truth=pl.Series(truth, nan_to_null=True))
    if (named := estimand or whole.estimand()) is None:
        return sensors, None, field
    is_point = named.readout is None and len(point) <= 3
    true_point, optimal_point = (
        x.tolist() if is_point and x is not None and np.isfinite(x).all() else None
        for x in (truth, optimal)
    )
    model = prepared.assumptions.context.model
    estimate = Estimate(
        name=named.name,
        measure=named.measure,
        unit=named.unit,
        has_truth=named.truth is not None,
        true_point=true_point,
        optimal_point=optimal_point,
        period=model.period if model else None,
    )
    return sensors, estimate, field


def _grid_about(positions: Matrix) -> pl.DataFrame:
    """Points that cover the sensors, row by row."""
    spans = np.ptp(positions, axis=0)
    margin = _MARGIN * (spans.max() or 1.0)
    low, high = positions.min(axis=0) - margin, positions.max(axis=0) + margin
    x, y = np.meshgrid(*np.linspace(low, high, _GRID).T)
    return pl.DataFrame({"x": x.ravel(), "y": y.ravel()})
