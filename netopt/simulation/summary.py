"""Conversion of an engine's outcome to a `Result`, in the user's sign and units."""

import math
from typing import Any

import numpy as np
import polars as pl

from netopt.analysis.a_priori import floors
from netopt.analysis.inspector import METRICS
from netopt.analysis.reference import Reference
from netopt.core.arrays import Matrix
from netopt.core.errors import collecting_warnings
from netopt.engines import trace as columns
from netopt.engines.center import Outcome
from netopt.network.links.ledger import FRACTIONAL, METERS
from netopt.problems.holdout import MISCLASSIFIED
from netopt.results.omissions import left_out_of_first_order, left_out_of_radio
from netopt.results.result import Result
from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import Scenario
from netopt.simulation.accuracy import error_columns, error_fields
from netopt.simulation.bounds import Bounds, bounds_of, why_not_all_recorded
from netopt.simulation.diagnosis import reason_for, review
from netopt.simulation.lifetime import lifetime_of
from netopt.simulation.network_tables import context_of
from netopt.simulation.tracking import update_fields


def result_of(prepared: Prepared, outcome: Outcome) -> Result:
    instance, assumptions, reference = (
        prepared.instance,
        prepared.assumptions,
        prepared.assumptions.reference,
    )
    problem, now = instance.problem, outcome.state
    with collecting_warnings() as warned:
        bounds = bounds_of(prepared, outcome)
        trace = _table(outcome, prepared, bounds)
        last = trace.drop("point", strict=False).row(-1, named=True) if len(trace) else {}
        gap, final_gap = _finite(last.get("gap")), _finite(last.get("final_gap"))
        review(prepared, outcome, gap, final_gap)
        errors = error_fields(prepared, outcome)
    if reference is not None and reference.of_updates is not None:
        optimum = reference.of_updates.values[outcome.updates.latest(now.observed)]
        reference = reference._replace(value=optimum) if math.isfinite(optimum) else None
    best_point, final_point = map(
        assumptions.context.in_user_units, (now.best_point, now.final_point)
    )
    tracks, update = outcome.updates.tracks, outcome.updates.latest(now.observed)
    return Result(
        status=outcome.status,
        reason=reason_for(prepared, outcome, final_gap),
        rounds=last.get("round", 0),
        nodes=len(instance.placement.routes.others),
        dimension=problem.dimension,
        best_value=None if tracks else _finite(problem.sign * now.best),
        best_point=best_point,
        best_round=now.best_round,
        final_value=_finite(last.get("value")),
        final_point=final_point,
        coefficients=dict(zip(problem.names, final_point.tolist(), strict=True))
        if problem.names
        else None,
        optimum=None if reference is None else problem.sign * reference.value + 0.0,
        final_gap=final_gap,
        final_relative_gap=_relative(final_gap, reference),
        gap=gap,
        relative_gap=_relative(gap, reference),
        **errors,
        **update_fields(outcome, trace),
        **_test_results(prepared, last.get("test_error")),
        bound=last.get("bound"),
        violation=last.get("violation"),
        primal_value=last.get("primal_value"),
        primal=_primal(prepared, outcome),
        consensus=last.get("consensus"),
        certificate=bounds.certificate,
        certificate_details=bounds.certificate_details,
        guarantee=bounds.guarantee.value,
        guarantee_details=bounds.guarantee.details(),
        floors={} if bounds.invalid else floors(assumptions),
        errors=outcome.errors if assumptions.traits.errors_measured and not outcome.missing else {},
        bits_up=last.get("bits_up", 0),
        bits_down=last.get("bits_down", 0),
        bits_setup=prepared.bits_setup,
        **{name: last.get(name) for name in METERS},
        **lifetime_of(prepared, outcome.ledger, last),
        left_out=_left_out(prepared.scenario),
        saturated_up=outcome.saturations[0],
        saturated_down=outcome.saturations[1],
        seconds=outcome.seconds,
        actors=list(outcome.actors),
        warnings=prepared.warnings + warned,
        trace=trace,
        _describe=lambda: context_of(prepared, outcome.ledger, final_point, update),
    )


def _test_results(prepared: Prepared, error: float | None) -> dict[str, Any]:
    measure = prepared.job.holdout.measure
    accuracy = 1 - error if measure == MISCLASSIFIED and error is not None else None
    return {"test_error": error, "test_error_kind": measure, "test_accuracy": accuracy}


def _left_out(scenario: Scenario) -> list[str]:
    if scenario.radio is not None:
        return left_out_of_radio(scenario.radio)
    header_bits = scenario.links.header_bits if scenario.links else 0
    return [] if scenario.energy is None else left_out_of_first_order(header_bits)


def _primal(prepared: Prepared, outcome: Outcome) -> Matrix | None:
    """The recovered primal solution, with its rows in the order of the data."""
    rows = prepared.placement.partition.rows
    return None if outcome.primal is None else outcome.primal[np.argsort(rows)]


def _relative(gap: float | None, reference: Reference | None) -> float | None:
    return (
        None if gap is None or reference is None or reference.size is None else gap / reference.size
    )


def _finite(value: float | None) -> float | None:
    return value + 0.0 if value is not None and math.isfinite(value) else None


def _table(outcome: Outcome, prepared: Prepared, proved: Bounds) -> pl.DataFrame:
    assumptions, trace, sign = (
        prepared.assumptions,
        outcome.trace,
        prepared.assumptions.problem.sign,
    )
    counts, numbers = trace.counts[: trace.rows].T, trace.numbers[: trace.rows].T
    times, rounds = assumptions.problem.times, counts[columns.ROUND]
    begun = -(-rounds // outcome.updates.rounds) * outcome.updates.tracks
    updates = np.maximum(begun - 1, 0)
    best = numbers[columns.BEST_VALUE] + (0.0 if times is None else np.nan)
    final_gaps = assumptions.gaps(numbers[columns.VALUE], updates)
    bounds = numbers[columns.GUARANTEE].copy()
    bounds[~np.isfinite(bounds + numbers[columns.VALUE]) | assumptions.beyond_convexity(bounds)] = (
        np.nan
    )
    if proved.invalid or why_not_all_recorded(prepared) or outcome.missing:
        bounds[:] = np.nan
    table = {
        "round": pl.Series(counts[columns.ROUND]),
        "value": pl.Series(sign * numbers[columns.VALUE] + 0.0, nan_to_null=True),
        "best_value": pl.Series(sign * best + 0.0, nan_to_null=True),
        "final_gap": pl.Series(final_gaps, nan_to_null=True),
        "gap": pl.Series(assumptions.gaps(best), nan_to_null=True),
        "guarantee": pl.Series(bounds, nan_to_null=True),
        "step": pl.Series(np.ascontiguousarray(numbers[columns.STEP]), nan_to_null=True),
        "bits_up": pl.Series(counts[columns.BITS_UP]),
        "bits_down": pl.Series(counts[columns.BITS_DOWN]),
    }
    if times is not None:
        table |= {"update": pl.Series(begun), "time": pl.Series(times[updates])}
    table |= error_columns(prepared, trace.errors[: trace.rows], updates)
    if proved.certificate is not None:
        found = np.maximum(numbers[columns.CERTIFICATE], 0.0)
        table["certificate"] = pl.Series(np.where(found < np.inf, found, np.nan), nan_to_null=True)
    for errors in trace.test_errors[: trace.rows].T:
        table["test_error"] = pl.Series(np.where(errors < np.inf, errors, np.nan), nan_to_null=True)
    for name, values in zip(
        METRICS, numbers[columns.FIRST_METRIC : columns.FIRST_METER], strict=True
    ):
        if np.isfinite(values).any() and not (proved.invalid and name == "bound"):
            signed = values * (1 if name in ("violation", "consensus") else sign) + 0.0
            table[name] = pl.Series(np.where(np.isfinite(signed), signed, np.nan), nan_to_null=True)
    for name, values in zip(METERS, numbers[columns.FIRST_METER :], strict=False):
        if np.isfinite(values).any():
            series = pl.Series(values.copy(), nan_to_null=True)
            table[name] = series if name in FRACTIONAL else series.cast(pl.Int64)
    if trace.points.shape[1]:
        table["point"] = pl.Series(
            assumptions.context.in_user_units(trace.points[: trace.rows].copy())
        )
    return pl.DataFrame(table)
