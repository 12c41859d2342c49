"""Putting a problem into the variables z that a scaled run works in, and paying for that."""

from dataclasses import replace

import numpy as np

from netopt.analysis.premises import Premises
from netopt.core.errors import RunError, ScenarioError, remark, under
from netopt.methods.base import Situation
from netopt.network.ledger import Ledger
from netopt.network.model.routing import Router
from netopt.network.setup import pay_setup
from netopt.sets.scaled import scaled_conditions, scaled_set

_STATISTIC_BITS = 64


def rescaled(premises: Premises) -> Premises:
    """The same in z, if the problem asks for scaling. Values do not change."""
    situation, geometry, method = premises.situation, premises.traits.geometry, premises.method.kind
    problem, placement, region = situation.problem, situation.placement, situation.region
    if problem.scaling_name == "none":
        return premises
    if geometry == "fixed":
        remark(f'"{method}" is tied to the coordinates of its set, so problem.scaling is not used.')
        return premises
    if geometry == "axes":
        remark(f'"{method}" needs its orthant, so problem.scaling only rescales each column.')
    problem, scaling = problem.scaled(axes_only=geometry == "axes")
    given, reference, n = premises.given, premises.reference, problem.dimension
    free = region.has_model and not (
        np.isfinite(region.bounds()).any()
        or len(region.linear_system().matrix)
        or region.hessians()
    )
    if not free or placement.conditions or given != type(given)():
        matrix, inverse = scaling.matrices(n)
        region = scaled_set(region, matrix, inverse)
        conditions = placement.conditions and scaled_conditions(placement.conditions, matrix)
        placement = replace(placement, conditions=conditions)
        given = given.scaled(*(float(np.linalg.norm(side, 2)) for side in (matrix, inverse)))
    try:
        region.project(start := scaling.from_user(situation.start))
    except RunError as error:
        raise ScenarioError(str(error), "problem.scaling") from None
    if reference is not None and reference.point is not None:
        reference = reference._replace(point=scaling.from_user(reference.point))
    situation = replace(
        situation,
        placement=replace(placement, problem=problem),
        region=region,
        start=start,
        scaling=scaling,
        user_region=situation.region,
    )
    return replace(premises, situation=situation, given=given, reference=reference)


def pay_for_scaling(situation: Situation, ledger: Ledger, router: Router | None) -> None:
    """Each node sends its statistics and hears their totals, from which it works out S."""
    if situation.scaling is not None:
        summing = bool(situation.model and situation.model.links.summing)
        with under("problem.scaling"):
            pay_setup(ledger, router, _STATISTIC_BITS * situation.scaling.statistics, summing)
