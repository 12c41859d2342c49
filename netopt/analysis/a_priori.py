"""A-priori bounds, known before a run: on the errors, on the gap, and on the gap in the limit."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from netopt.analysis.assumptions import UNKNOWN_LIPSCHITZ, Assumptions
from netopt.analysis.running_bound import TERMS
from netopt.methods.base import MethodContext
from netopt.methods.random_projection import RandomProjectionSettings
from netopt.methods.sampling import SamplingSettings
from netopt.methods.steps.levels import PathSettings, TargetSettings
from netopt.methods.steps.schedules import ConstantSettings, DiminishingSettings
from netopt.sets.box import Box


class UnavailableError(Exception):
    """Raised when a bound's assumption fails. The message says which."""


@dataclass(frozen=True)
class Guarantee:
    """A bound on the gap, split into its terms, or the reason that there is none."""

    terms: dict[str, float] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    rounds: tuple[int, int] | None = None
    """The range of rounds that the bound comes from."""
    unavailable: str | None = None

    @property
    def value(self) -> float | None:
        return sum(self.terms.values()) if self.terms else None

    def details(self) -> dict[str, object]:
        return {
            "terms": self.terms,
            "dominant": max(self.terms, key=self.terms.__getitem__, default=None),
            "rounds": self.rounds and list(self.rounds),
            "assumptions": self.assumptions,
            "unavailable": self.unavailable,
        }


def guarantee_from(
    assumptions: Assumptions, values: list[float], rounds: tuple[int, int]
) -> Guarantee:
    if not math.isfinite(sum(values)):
        return Guarantee(unavailable="The steps add up to zero, or the bound overflows.")
    if assumptions.beyond_convexity(sum(values)):
        return Guarantee(
            unavailable="The bound reaches values at which the objective is not quasi-convex. "
            "More rounds or finer links would lower it."
        )
    terms = dict(zip(TERMS, values, strict=True))
    if not assumptions.traits.lattice:
        del terms["lattice"]
    return Guarantee(terms, assumptions.in_words(), rounds)


class ErrorBounds(NamedTuple):
    """A-priori bounds on the errors that noise and quantization add in a round."""

    noise: float  # R
    epsilon: float
    value: float  # ξ
    offset: float  # ‖x − y‖, where ε does not account for it


def require_all_replies(context: MethodContext) -> None:
    """Raise unless every reply arrives and is quantized once, as the error bounds assume."""
    if context.missing_advice:
        raise UnavailableError("Replies can go missing.")
    if context.model and context.model.links.summing and not context.uplink.lossless:
        raise UnavailableError("Relays quantize their sums anew.")


def error_bounds(assumptions: Assumptions) -> ErrorBounds:
    context, problem, traits = assumptions.context, assumptions.problem, assumptions.traits
    uplink, noise, n = context.uplink, context.noise, problem.dimension
    if not noise.bounded and (noise.subgradient or noise.value):
        raise UnavailableError("Gaussian noise has no bound in advance.")
    require_all_replies(context)
    if math.isinf(uplink.error_bound(n) + context.downlink.error_bound(n)):
        raise UnavailableError("This quantizer's error has no fixed bound.")
    if assumptions.downlink_may_saturate:
        raise UnavailableError("The downlink may saturate on this set.")
    largest = problem.structure == "max"
    if uplink.may_saturate(math.inf if largest else assumptions.node_lipschitz.max()):
        raise UnavailableError("The uplink may saturate.")
    senders = 1 if largest else context.nodes
    rounding, value = senders * uplink.error_bound(n), senders * uplink.error_bound(1) + noise.value
    offset = 0.0 if _downlink_is_exact(assumptions) else context.downlink.error_bound(n)
    epsilon = noise.epsilon + (2 * value if largest else 0.0)
    if traits.normalized and rounding:
        if not largest:
            raise UnavailableError("Rounding can turn a short sum of subgradients any way.")
        rounding *= 2  # the center scales the reply back to unit length
    if offset:
        if not problem.convex or math.isinf(assumptions.lipschitz):
            raise UnavailableError("With no Lipschitz bound, the downlink's ε has no bound.")
        epsilon += 2 * assumptions.lipschitz * offset
    unaccounted_offset = offset if traits.normalized and largest else 0.0
    return ErrorBounds(rounding + noise.subgradient, epsilon, value, unaccounted_offset)


def _downlink_is_exact(assumptions: Assumptions) -> bool:
    return assumptions.context.downlink.carries(assumptions.traits.lattice)


def _rounding_bound(assumptions: Assumptions) -> float:
    if assumptions.traits.lattice and not isinstance(assumptions.context.feasible_set, Box):
        raise UnavailableError("Only in a box is it known in advance how far rounding moves x.")
    return assumptions.traits.lattice * math.sqrt(assumptions.problem.dimension)


def a_priori_bound(
    assumptions: Assumptions, rounds: int, sums: tuple[float, float] | None
) -> Guarantee:
    """The a-priori guarantee for step sizes whose sum and sum of squares are `sums`."""
    try:
        if reason := assumptions.failure():
            raise UnavailableError(reason)
        if assumptions.averaged:
            raise UnavailableError(
                "An average's bound is not known in advance; the run reports it."
            )
        if sums is None:
            raise UnavailableError(
                f'The step "{assumptions.context.step.kind}" is not known in advance; the run '
                "reports its guarantee."
            )
        errors = error_bounds(assumptions)
        terms = _normalized_terms if assumptions.traits.normalized else _convex_terms
        values = terms(assumptions, errors, rounds, *sums)
    except UnavailableError as error:
        return Guarantee(unavailable=str(error))
    values[0] += assumptions.slack
    return guarantee_from(assumptions, values, (0, rounds))


def _convex_terms(
    assumptions: Assumptions, errors: ErrorBounds, rounds: int, total: float, squares: float
) -> list[float]:
    if math.isinf(assumptions.lipschitz):
        raise UnavailableError(UNKNOWN_LIPSCHITZ)
    first, direction_norm = assumptions.first_distance, assumptions.lipschitz + errors.noise
    start, moves = first * first, squares * direction_norm * direction_norm
    # Until the gap is within the bound, x stays within this distance of a minimizer.
    radius = (
        assumptions.diameter if math.isfinite(assumptions.diameter) else math.sqrt(start + moves)
    )
    return [start / (2 * total), moves / (2 * total), errors.noise * radius, errors.epsilon, 0.0]


def _normalized_terms(
    assumptions: Assumptions, errors: ErrorBounds, rounds: int, total: float, squares: float
) -> list[float]:
    e, d, direction_norm = _rounding_bound(assumptions), assumptions.diameter, 1 + errors.noise
    if math.isinf(d) and (e or errors.noise):
        raise UnavailableError("The set is unbounded. Add a [constraint].")
    parts = [
        assumptions.first_distance * assumptions.first_distance / (2 * total),
        squares * direction_norm * direction_norm / (2 * total),
        errors.noise and errors.noise * d,
        errors.offset,
        e and rounds * e * (d + e / 2) / total + e * direction_norm,
    ]
    modulus, power = assumptions.modulus
    terms = [modulus * sum(parts) ** (power - 1) * part for part in parts]
    terms[3] += errors.epsilon
    return terms


def lattice_step(assumptions: Assumptions) -> float:
    """v*, the constant step that minimizes the lattice method's bound in the limit."""
    e = assumptions.traits.lattice * math.sqrt(assumptions.problem.dimension)
    if math.isinf(assumptions.diameter):
        raise UnavailableError("The set is unbounded. Add a [constraint].")
    return math.sqrt(e * e + 2 * assumptions.diameter * e) / (1 + error_bounds(assumptions).noise)


def floors(assumptions: Assumptions) -> dict[str, float]:
    """Bounds on the gap that hold only as the rounds go to infinity, by name."""
    traits = assumptions.traits
    if (
        traits.token
        or (traits.stepwise and traits.normalized)
        or assumptions.context.step.may_restart
        or assumptions.problem.tolerance
        or assumptions.problem.nonconvex
        or assumptions.problem.times is not None
        or assumptions.averaged
    ):
        return {}
    try:
        if traits.unproven:
            found = _randomized_floors(assumptions)
        else:
            derive = _normalized_floors if traits.normalized else _convex_floors
            found = derive(assumptions, error_bounds(assumptions))
    except UnavailableError:
        return {}
    return {
        name: floor
        for name, floor in found.items()
        if math.isfinite(floor) and not assumptions.beyond_convexity(floor)
    }


def _limiting_step_size(assumptions: Assumptions) -> float | None:
    """The step size in the limit, if the steps are known to add up to infinity."""
    step = assumptions.context.step
    if isinstance(step, ConstantSettings):
        return step.size
    return 0.0 if isinstance(step, DiminishingSettings) and step.power <= 1 else None


def _convex_floors(assumptions: Assumptions, errors: ErrorBounds) -> dict[str, float]:
    step, given = assumptions.context.step, assumptions.given
    size = _limiting_step_size(assumptions)
    if math.isinf(assumptions.lipschitz):
        return {}
    if not assumptions.traits.each_node_once:
        if assumptions.traits.order != "random" or size is None or errors.noise or errors.epsilon:
            return {}
        steepest = float(assumptions.node_lipschitz.max())
        return {"random order": size * len(assumptions.node_lipschitz) * steepest * steepest / 2}
    direction_norm = assumptions.lipschitz + errors.noise
    if size is not None:
        name, own = f"{step.kind} step", size * direction_norm * direction_norm / 2
    elif assumptions.context.uplink.may_saturate(math.inf):  # these rules send values too
        return {}
    elif isinstance(step, TargetSettings) and step.least_delta and step.bound is None:
        name, own = "target level", 2 * errors.value + step.least_delta
    elif (
        isinstance(step, PathSettings)
        and step.grow == step.budget_shrink == 1
        and step.bound is None
    ):
        name, own = "path-based level", 2 * errors.value
    else:
        return {}
    found = {name: errors.epsilon + own + (errors.noise and errors.noise * assumptions.diameter)}
    if size is not None and given.growth and given.power == 1 and errors.noise < given.growth:
        found["sharp minimum"] = (
            (errors.epsilon + own) * given.growth / (given.growth - errors.noise)
        )
    return found


def _randomized_floors(assumptions: Assumptions) -> dict[str, float]:
    """The floors of the sampling and random projection methods, on exact links."""
    method, context = assumptions.method, assumptions.context
    size = _limiting_step_size(assumptions)
    noise, (center, radius) = context.noise, context.feasible_set.enclosing_ball()
    exact = context.uplink.lossless and context.downlink.lossless
    if size is None or not exact or noise.value or noise.epsilon or context.missing_advice:
        return {}
    if isinstance(method, SamplingSettings) and not (method.restricted or noise.subgradient):
        if not (method.radius or method.radius_per_step):
            return {}
        delta = method.radius or size * (method.radius_per_step or 0.0)
        node_lipschitz = assumptions.problem.lipschitz_bounds(
            context.placement.partition, center, radius + delta
        )
        lipschitz = assumptions.combined(node_lipschitz)
        return {"sampling": 2 * lipschitz * delta + size * lipschitz * lipschitz / 2}
    regularity, unbiased = assumptions.given.regularity, noise.random or not noise.subgradient
    if isinstance(method, RandomProjectionSettings) and regularity and unbiased:
        if method.corrections > 1:
            return {}
        beta, lipschitz = method.relaxation, assumptions.lipschitz
        eta, shared = 2 * regularity / (beta * (2 - beta)), 8 * beta - 4 * beta * beta
        squares = (1 + shared) * noise.subgradient**2
        squares += (40 * eta + 3 + shared) * lipschitz * lipschitz
        return {"in expectation": size * (lipschitz * math.sqrt(eta * squares) + squares / 2)}
    return {}


def _normalized_floors(assumptions: Assumptions, errors: ErrorBounds) -> dict[str, float]:
    size, e, (modulus, power) = (
        _limiting_step_size(assumptions),
        _rounding_bound(assumptions),
        assumptions.modulus,
    )
    inexact_ratio = assumptions.problem.structure == "ratio" and (
        errors.value or not assumptions.context.downlink.lossless
    )
    if size is None or (e and not size) or inexact_ratio:
        return {}
    move = e + size * (1 + errors.noise)
    fixed = (move and move * move / (2 * size)) + errors.offset  # A
    rate = errors.noise + (e and e / size)  # B
    reach = fixed + (rate and rate * assumptions.diameter)
    found = {f"{assumptions.context.step.kind} step": modulus * reach**power + errors.epsilon}
    growth = assumptions.given.growth
    if growth and power == assumptions.given.power and rate < (growth / modulus) ** (1 / power):
        # The largest z with z ≤ μ(A + B(z/η)^(1/p))ᵖ + ε, approached from above.
        z = 1e100 ** min(power, 1)
        for _ in range(20_000):
            z = modulus * (fixed + rate * (z / growth) ** (1 / power)) ** power + errors.epsilon
        found["growth"] = z
    return found
