"""The change to the variables z that a scaled run works in."""

from dataclasses import replace

import numpy as np

from netopt.analysis.assumptions import Assumptions
from netopt.core.errors import RunError, ScenarioError, warn
from netopt.problems.scaling import Scaling
from netopt.sets import ConvexSet
from netopt.sets.base import is_whole_space
from netopt.sets.box import Box
from netopt.sets.scaled import scaled_constraints, scaled_set


def rescaled(assumptions: Assumptions) -> Assumptions:
    """The assumptions in z, if the problem asks for scaling. Objective values do not change."""
    context, geometry, method = (
        assumptions.context,
        assumptions.traits.geometry,
        assumptions.method.kind,
    )
    problem, placement, feasible_set = context.problem, context.placement, context.feasible_set
    if problem.scaling_name == "none":
        return assumptions
    if geometry == "fixed":
        warn(f'"{method}" is tied to the coordinates of its set, so problem.scaling is not used.')
        return assumptions
    if geometry == "axes":
        warn(f'"{method}" needs its orthant, so problem.scaling only rescales each column.')
    problem, scaling = problem.scaled(axes_only=geometry == "axes")
    given, reference, n = assumptions.given, assumptions.reference, problem.dimension
    free = is_whole_space(feasible_set)
    if given != type(given)():
        given = given.scaled(*scaling.norms(n))
    if not free and not placement.node_constraints and (box := _scaled_box(feasible_set, scaling)):
        feasible_set = box
    elif not free or placement.node_constraints:
        matrix, inverse = scaling.matrices(n)
        feasible_set = scaled_set(feasible_set, matrix, inverse)
        node_constraints = placement.node_constraints and scaled_constraints(
            placement.node_constraints, matrix
        )
        placement = replace(placement, node_constraints=node_constraints)
    try:
        feasible_set.project(start := scaling.from_user(context.start))
    except RunError as error:
        raise ScenarioError(str(error), "problem.scaling") from None
    if reference is not None and reference.point is not None and not reference.scaled:
        reference = reference._replace(point=scaling.from_user(reference.point), scaled=True)
    context = replace(
        context,
        placement=replace(placement, problem=problem),
        feasible_set=feasible_set,
        start=start,
        scaling=scaling,
        user_set=context.feasible_set,
    )
    return replace(assumptions, context=context, given=given, reference=reference)


def _scaled_box(feasible_set: ConvexSet, scaling: Scaling) -> Box | None:
    """The set in z, if it is a box that stays one. That takes no matrix, which may be too large."""
    if not isinstance(feasible_set, Box) or scaling.mixing is not None:
        return None
    bounds, count = np.reshape(feasible_set.bounds(), (2, scaling.blocks, -1)), len(scaling.sizes)
    if scaling.means is not None and np.isfinite(bounds[..., count]).any():
        return None
    diagonal = np.pad(1 / scaling.sizes, (0, bounds.shape[2] - count), constant_values=1.0)
    lower, upper = (bounds / diagonal).reshape(2, -1)
    return Box(lower=lower, upper=upper)
