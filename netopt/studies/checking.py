"""Checking a scenario without running it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from netopt.analysis.a_priori import (
    UnavailableError,
    error_bounds,
    floors,
    lattice_step,
)
from netopt.analysis.inequality import check_subgradients
from netopt.core.errors import ScenarioError, count_of
from netopt.results.result import as_json
from netopt.scenario.assembly import Prepared, assemble
from netopt.scenario.loading import (
    SWEEP_IGNORED,
    Scenario,
    Source,
    errors_naming_file,
    override,
    read,
)
from netopt.simulation.accuracy import errors_of_optima, root_mean_square
from netopt.simulation.diagnosis import conditioning
from netopt.simulation.running import Reporter, emit_warnings, prepare
from netopt.studies.guarantee import a_priori_guarantee
from netopt.studies.sweep import cells_of
from netopt.studies.trials import instance_key

_MOST_SEEDS = 10  # few, since an error that does not depend on the seed recurs with each


def check(scenario: Source, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Check a scenario, its files and your own functions' subgradients, without running it.

    Returns what is known in advance, as `netopt check --json` prints it. Raises `ScenarioError`,
    with a counter-example if a function breaks the subgradient inequality at a sampled point.
    """
    with errors_naming_file(scenario):
        found = findings(prepare_first(scenario, dict(overrides or {}), Reporter())[0])
    emit_warnings(found["warnings"])
    return found


def findings(prepared: Prepared) -> dict[str, Any]:
    """What is known of a prepared run in advance, as JSON data."""
    placement, feasible_set = prepared.instance.placement, prepared.instance.feasible_set
    problem, routes, reference = placement.problem, placement.routes, prepared.assumptions.reference
    hops = routes.up.hops[placement.holders]
    start = prepared.assumptions.context.in_user_units(prepared.job.method.x)
    tracks = problem.times is not None
    found = {
        "status": "valid",
        "nodes": len(routes.others),
        "nodes_with_data": len(placement.holders),
        "links": routes.topology.link_count,
        "center": routes.topology.names[routes.center],
        "total_hops": hops.sum(),
        "most_hops": hops.max(),
        "route_cost": routes.cost(placement.holders),
        "components": len(problem.components) - 1,
        "dimension": problem.dimension,
        "start": start,
        "optimum": problem.sign * reference.value + 0.0 if reference and not tracks else None,
        **_estimation(prepared),
        "functions_tried": check_subgradients(
            placement, feasible_set, start, prepared.scenario.seed
        ),
        **_a_priori(prepared),
        "bits_setup": prepared.bits_setup,
        "warnings": prepared.warnings + conditioning(prepared),
    }
    return dict(as_json(found))


def _estimation(prepared: Prepared) -> dict[str, Any]:
    """The measure of errors, what the readings allow of them, and the updates to be tracked."""
    estimand, times, model = (
        prepared.estimand,
        prepared.instance.problem.times,
        prepared.assumptions.context.model,
    )
    count = prepared.job.limits.rounds // prepared.job.updates.rounds if times is not None else 1
    floors = errors_of_optima(prepared)
    return {
        "error_kind": estimand and estimand.description(),
        "error_of_optimum": None
        if floors is None
        else root_mean_square(floors[prepared.scenario.run.warm_up : count]),
        "updates": None if times is None else count,
        "data_seconds": None if times is None else times[count - 1] - times[0],
        "period": model and model.period,
    }


def prepare_first(
    file: Source, overrides: dict[str, Any], bar: Reporter
) -> tuple[Prepared, str | None]:
    """Prepare a scenario or, for a sweep, validate all its cells and prepare the first.

    Also returns a line on the sweep's size, if there is a sweep.
    """
    data, path = read(file)
    if "sweep" not in (data := override(data, overrides)):
        return prepare(file, overrides, bar), None
    grid, checked = cells_of(data, path)
    if errors := [cell for cell in checked if isinstance(cell, ScenarioError)]:
        raise errors[0]
    cells = [cell for cell in checked if isinstance(cell, Scenario)]
    seeds = range(cells[0].seed, cells[0].seed + (grid.repeats if grid.reseed else 1))
    prepared = _first_valid(file, overrides | grid.cells[0].overrides, seeds[:_MOST_SEEDS], bar)
    prepared.warnings[:] = [warning for warning in prepared.warnings if warning != SWEEP_IGNORED]
    prepared.warnings.extend(_misfits(cells, prepared))
    return (
        prepared,
        f"{count_of(len(cells), 'cell')} × {count_of(grid.repeats, 'repeat')}; this is the first",
    )


def _misfits(cells: list[Scenario], first: Prepared) -> list[str]:
    """Warnings of the other methods, steps and quantizers that the first cell's instance refuses.

    One cell stands for all that have the same kinds, since setting up each could take long.
    """
    instance, others = instance_key(cells[0]), dict[tuple[str, ...], Scenario]()
    for cell in cells:
        if instance_key(cell) == instance:
            parts = cell.method, cell.step, cell.uplink, cell.downlink
            others.setdefault(tuple(part.kind for part in parts), cell)
    found = []
    for cell in list(others.values())[1:]:
        try:
            assemble(cell, first.instance, first.assumptions.reference, [])
        except ScenarioError as error:
            found.append(f"The sweep will mark cells invalid: {error}")
    return list(dict.fromkeys(found))


def _first_valid(file: Source, overrides: dict[str, Any], seeds: range, bar: Reporter) -> Prepared:
    """Prepare the scenario with the first seed that is valid.

    A seed may draw an infeasible problem or a disconnected network, which does not stop a sweep.
    """
    errors: list[ScenarioError] = []
    for seed in seeds:
        try:
            prepared = prepare(file, overrides | {"seed": seed}, bar)
        except ScenarioError as error:
            errors.append(error)
            continue
        if errors:
            prepared.warnings.append(
                f"The repeat with seed = {seed} is described. The sweep will mark those before it "
                f"invalid: {ScenarioError(errors[0].message, errors[0].key)}"
            )
        return prepared
    raise errors[0]


def _a_priori(prepared: Prepared) -> dict[str, Any]:
    assumptions, guarantee = prepared.assumptions, a_priori_guarantee(prepared)
    try:
        bounds = error_bounds(assumptions)
        errors = {"noise": bounds.noise, "epsilon": bounds.epsilon, "value": bounds.value}
    except UnavailableError:
        errors = {}
    constants = {
        "D": assumptions.first_distance,
        "d": assumptions.diameter,
        "C": assumptions.lipschitz,
    }
    if assumptions.traits.lattice:
        with suppress(UnavailableError):
            constants["v*"] = lattice_step(assumptions)
    constants = {name: value for name, value in constants.items() if math.isfinite(value)}
    return {
        "starting_gap": assumptions.starting_gap,
        "guarantee": guarantee.value,
        "guarantee_details": guarantee.details(),
        "floors": floors(assumptions),
        "errors": errors,
        "constants": constants,
    }
