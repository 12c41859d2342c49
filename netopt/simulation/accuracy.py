"""A finished run's errors in the user's units: the summary's fields, and the trace's columns."""

import math
from typing import Any

import numpy as np
import polars as pl

from netopt.analysis.error_gauge import ERROR, FROM_OPTIMUM, minimizers_of
from netopt.core.arrays import Integers, Matrix, Vector
from netopt.core.errors import count_of, warn
from netopt.engines.center import Outcome
from netopt.problems.sensing.field import Field
from netopt.scenario.assembly import Prepared

_FIELDS = ("error", "error_from_optimum", "error_of_optimum")


def root_mean_square(errors: Vector) -> float:
    """Over the errors that are known."""
    known = errors[~np.isnan(errors)]
    with np.errstate(over="ignore"):
        return math.sqrt(np.square(known).mean()) if len(known) else math.nan


def errors_of_optima(prepared: Prepared) -> Vector | None:
    """How far each update's minimizer is from the truth."""
    estimand, minimizers = prepared.estimand, minimizers_of(prepared.assumptions)
    if estimand is None or estimand.truth is None or minimizers is None:
        return None
    return estimand.norms(estimand.estimates(minimizers) - estimand.truth)


def error_columns(prepared: Prepared, errors: Matrix, updates: Integers) -> dict[str, pl.Series]:
    """From the trace's errors, and the update that each of its rows belongs to."""
    if (estimand := prepared.estimand) is None or not errors.shape[1]:
        return {}
    minimizers, truth = minimizers_of(prepared.assumptions), estimand.truth
    found = {"error": errors[:, ERROR]}
    if truth is not None and minimizers is not None:
        found["error_from_optimum"] = errors[:, FROM_OPTIMUM]
    tracks = prepared.job.updates.tracks
    if tracks and (floors := errors_of_optima(prepared)) is not None:
        found["error_of_optimum"] = floors[updates]
    columns = {
        name: pl.Series(np.where(np.isfinite(values), values, np.nan), nan_to_null=True)
        for name, values in found.items()
    }
    if tracks and estimand.readout is None:
        points = {"true_point": truth, "optimal_point": minimizers}
        columns |= {name: pl.Series(p[updates]) for name, p in points.items() if p is not None}
    return columns


def error_fields(prepared: Prepared, outcome: Outcome) -> dict[str, Any]:
    if (estimand := prepared.estimand) is None:
        return {}
    if outcome.status == "diverged" or not outcome.trace.rows:
        return {"error_kind": estimand.description()}
    found = (_over_updates if outcome.updates.tracks else _at_the_end)(prepared, outcome)
    kind = error_kind(prepared)
    return {name: float(v) for name, v in found.items() if math.isfinite(v)} | {"error_kind": kind}


def error_kind(prepared: Prepared) -> str:
    assert prepared.estimand is not None
    kind = prepared.estimand.description()
    if prepared.job.updates.tracks:
        kind += "; root mean square over the updates"
        kind += f" after the first {n:,}" if (n := prepared.scenario.run.warm_up) else ""
    return kind


def misfit_of(prepared: Prepared) -> float | None:
    """How far the optimal field is from the readings, where the error cannot tell that."""
    problem, run = prepared.instance.problem, prepared.scenario.run
    minimizers = minimizers_of(prepared.assumptions)
    if not isinstance(problem, Field) or problem.truth is not None or minimizers is None:
        return None
    if not problem.positions.shape[1]:  # one number, which is not meant to match each reading
        return None
    counted = slice(run.warm_up, run.rounds // run.rounds_per_update)
    return root_mean_square(problem.residuals(minimizers[counted], problem.readings[counted]))


def _at_the_end(prepared: Prepared, outcome: Outcome) -> dict[str, float]:
    estimand, trace, floors = prepared.estimand, outcome.trace, errors_of_optima(prepared)
    assert estimand is not None
    if trace.errors.shape[1]:
        errors = list(trace.errors[trace.rows - 1])
    else:
        minimizers = minimizers_of(prepared.assumptions)
        point = prepared.assumptions.context.in_user_units(outcome.state.final_point[None])
        with np.errstate(all="ignore"):
            moved = None if minimizers is None else estimand.estimates(point - minimizers)
            errors = [math.nan if moved is None else estimand.norms(moved)[0]] * 2
            if estimand.truth is not None:
                errors[ERROR] = estimand.norms(estimand.estimates(point) - estimand.truth)[0]
    return dict(zip(_FIELDS, [*errors, math.nan if floors is None else floors[0]], strict=True))


def _over_updates(prepared: Prepared, outcome: Outcome) -> dict[str, float]:
    first, last = prepared.scenario.run.warm_up, outcome.state.round // outcome.updates.rounds
    errors, floors = outcome.updates.errors[first:last], errors_of_optima(prepared)
    if not len(errors):
        warn(f"There is no error, as the run ended after {count_of(last, 'whole update')}.")
        return {}
    series = [*errors.T, *([] if floors is None else [floors[first:last]])]
    found = dict(zip(_FIELDS, map(root_mean_square, series), strict=False))
    return found | {"largest_error": float(np.fmax.reduce(errors[:, ERROR]))}
