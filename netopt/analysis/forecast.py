"""What theory says before a run: bounds on the errors, a guarantee, and floors in the limit."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from netopt.analysis.premises import UNKNOWN_SLOPE, Premises
from netopt.analysis.tally import TERMS
from netopt.methods.base import Situation
from netopt.methods.random_projection import RandomProjectionSettings
from netopt.methods.sampling import SamplingSettings
from netopt.methods.steps.levels import PathSettings, TargetSettings
from netopt.methods.steps.schedules import ConstantSettings, DiminishingSettings
from netopt.sets.box import Box


class UnavailableError(Exception):
    """An assumption fails. The message says which."""


@dataclass(frozen=True)
class Guarantee:
    """A bound on the gap as its terms, or the reason that there is none."""

    terms: dict[str, float] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    rounds: tuple[int, int] | None = None
    """The stretch of the run that the bound comes from."""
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


def guarantee_from(premises: Premises, values: list[float], rounds: tuple[int, int]) -> Guarantee:
    if not math.isfinite(sum(values)):
        return Guarantee(unavailable="The steps add up to nothing, or the bound overflows.")
    if premises.beyond_convexity(sum(values)):
        return Guarantee(
            unavailable="The bound reaches values at which the objective is not quasi-convex. "
            "More rounds or finer links would lower it."
        )
    terms = dict(zip(TERMS, values, strict=True))
    if not premises.traits.lattice:
        del terms["lattice"]
    return Guarantee(terms, premises.assumptions(), rounds)


class ErrorBounds(NamedTuple):
    noise: float  # R
    epsilon: float
    value: float  # ξ
    offset: float  # ‖x − y‖, where ε does not account for it


def require_whole_replies(situation: Situation) -> None:
    """A quantizer's stated error holds only for replies that all arrive, and are rounded once."""
    if situation.absences:
        raise UnavailableError("Replies can go missing.")
    if situation.model and situation.model.links.summing and not situation.uplink.lossless:
        raise UnavailableError("Relays quantize their sums anew.")


def error_bounds(premises: Premises) -> ErrorBounds:
    situation, problem, traits = premises.situation, premises.problem, premises.traits
    uplink, noise, n = situation.uplink, situation.noise, problem.dimension
    if not noise.bounded and (noise.subgradient or noise.value):
        raise UnavailableError("Gaussian noise has no bound in advance.")
    require_whole_replies(situation)
    if math.isinf(uplink.error_bound(n) + situation.downlink.error_bound(n)):
        raise UnavailableError("This quantizer's error has no fixed bound.")
    if premises.downlink_may_saturate:
        raise UnavailableError("The downlink may saturate on this set.")
    largest = problem.structure == "max"
    if uplink.may_saturate(math.inf if largest else premises.node_slopes.max()):
        raise UnavailableError("The uplink may saturate.")
    senders = 1 if largest else situation.nodes
    rounding, value = senders * uplink.error_bound(n), senders * uplink.error_bound(1) + noise.value
    offset = 0.0 if _travels_exactly(premises) else situation.downlink.error_bound(n)
    epsilon = noise.epsilon + (2 * value if largest else 0.0)
    if traits.normalized and rounding:
        if not largest:
            raise UnavailableError("Rounding can turn a short sum of subgradients any way.")
        rounding *= 2  # the center scales the reply back to unit length
    if offset:
        if not problem.convex or math.isinf(premises.slope):
            raise UnavailableError("With no bound on the slope, the downlink's ε has none either.")
        epsilon += 2 * premises.slope * offset
    turned = offset if traits.normalized and largest else 0.0
    return ErrorBounds(rounding + noise.subgradient, epsilon, value, turned)


def _travels_exactly(premises: Premises) -> bool:
    return premises.situation.downlink.carries(premises.traits.lattice)


def _rounding_bound(premises: Premises) -> float:
    if premises.traits.lattice and not isinstance(premises.situation.region, Box):
        raise UnavailableError("Only in a box is it known in advance how far rounding moves x.")
    return premises.traits.lattice * math.sqrt(premises.problem.dimension)


def in_advance(premises: Premises, rounds: int, sums: tuple[float, float] | None) -> Guarantee:
    """The guarantee for steps whose sum and sum of squares are `sums`."""
    try:
        if reason := premises.failure():
            raise UnavailableError(reason)
        if premises.averaged:
            raise UnavailableError(
                "An average's bound is not known in advance; the run reports it."
            )
        if sums is None:
            raise UnavailableError(
                f'The step "{premises.situation.step.kind}" is not known in advance; the run '
                "reports its guarantee."
            )
        errors = error_bounds(premises)
        terms = _normalized_terms if premises.traits.normalized else _convex_terms
        values = terms(premises, errors, rounds, *sums)
    except UnavailableError as error:
        return Guarantee(unavailable=str(error))
    values[0] += premises.slack
    return guarantee_from(premises, values, (0, rounds))


def _convex_terms(
    premises: Premises, errors: ErrorBounds, rounds: int, total: float, squares: float
) -> list[float]:
    if math.isinf(premises.slope):
        raise UnavailableError(UNKNOWN_SLOPE)
    first, speed = premises.first_distance, premises.slope + errors.noise
    start, moves = first * first, squares * speed * speed
    # Until the gap is within the bound, x strays no further than this from a minimizer.
    away = premises.diameter if math.isfinite(premises.diameter) else math.sqrt(start + moves)
    return [start / (2 * total), moves / (2 * total), errors.noise * away, errors.epsilon, 0.0]


def _normalized_terms(
    premises: Premises, errors: ErrorBounds, rounds: int, total: float, squares: float
) -> list[float]:
    e, d, speed = _rounding_bound(premises), premises.diameter, 1 + errors.noise
    if math.isinf(d) and (e or errors.noise):
        raise UnavailableError("The set is unbounded. Add a [constraint].")
    parts = [
        premises.first_distance * premises.first_distance / (2 * total),
        squares * speed * speed / (2 * total),
        errors.noise and errors.noise * d,
        errors.offset,
        e and rounds * e * (d + e / 2) / total + e * speed,
    ]
    modulus, power = premises.modulus
    terms = [modulus * sum(parts) ** (power - 1) * part for part in parts]
    terms[3] += errors.epsilon
    return terms


def lattice_step(premises: Premises) -> float:
    """v*, the constant step that minimizes the lattice method's bound in the limit."""
    e = premises.traits.lattice * math.sqrt(premises.problem.dimension)
    if math.isinf(premises.diameter):
        raise UnavailableError("The set is unbounded. Add a [constraint].")
    return math.sqrt(e * e + 2 * premises.diameter * e) / (1 + error_bounds(premises).noise)


def floors(premises: Premises) -> dict[str, float]:
    """Bounds on the gap that hold only as the rounds go to infinity, by name."""
    traits = premises.traits
    if (
        traits.token
        or (traits.stepwise and traits.normalized)
        or premises.situation.step.may_revive
        or premises.problem.tolerance
        or premises.problem.nonconvex
        or premises.averaged
    ):
        return {}
    try:
        if traits.unproven:
            found = _drawn_floors(premises)
        else:
            derive = _normalized_floors if traits.normalized else _convex_floors
            found = derive(premises, error_bounds(premises))
    except UnavailableError:
        return {}
    return {
        name: floor
        for name, floor in found.items()
        if math.isfinite(floor) and not premises.beyond_convexity(floor)
    }


def _lasting_size(premises: Premises) -> float | None:
    """The step size in the limit, if the steps are known to add up to infinity."""
    step = premises.situation.step
    if isinstance(step, ConstantSettings):
        return step.size
    return 0.0 if isinstance(step, DiminishingSettings) and step.power <= 1 else None


def _convex_floors(premises: Premises, errors: ErrorBounds) -> dict[str, float]:
    step, size, given = premises.situation.step, _lasting_size(premises), premises.given
    if math.isinf(premises.slope):
        return {}
    if not premises.traits.each_node_once:
        if premises.traits.order != "random" or size is None or errors.noise or errors.epsilon:
            return {}
        steepest = float(premises.node_slopes.max())
        return {"random order": size * len(premises.node_slopes) * steepest * steepest / 2}
    speed = premises.slope + errors.noise
    if size is not None:
        name, own = f"{step.kind} step", size * speed * speed / 2
    elif premises.situation.uplink.may_saturate(math.inf):  # these rules send values too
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
    found = {name: errors.epsilon + own + (errors.noise and errors.noise * premises.diameter)}
    if size is not None and given.growth and given.power == 1 and errors.noise < given.growth:
        found["sharp minimum"] = (
            (errors.epsilon + own) * given.growth / (given.growth - errors.noise)
        )
    return found


def _drawn_floors(premises: Premises) -> dict[str, float]:
    """For sampling and random projection, on exact links."""
    method, situation, size = premises.method, premises.situation, _lasting_size(premises)
    noise, (center, radius) = situation.noise, situation.region.enclosing_ball()
    exact = situation.uplink.lossless and situation.downlink.lossless
    if size is None or not exact or noise.value or noise.epsilon or situation.absences:
        return {}
    if isinstance(method, SamplingSettings) and not (method.restricted or noise.subgradient):
        if not (method.radius or method.radius_per_step):
            return {}
        delta = method.radius or size * (method.radius_per_step or 0.0)
        slopes = premises.problem.slope_bounds(situation.placement.share, center, radius + delta)
        slope = premises.combined(slopes)
        return {"sampling": 2 * slope * delta + size * slope * slope / 2}
    regularity, unbiased = premises.given.regularity, noise.random or not noise.subgradient
    if isinstance(method, RandomProjectionSettings) and regularity and unbiased:
        if method.corrections > 1:
            return {}
        beta, slope = method.relaxation, premises.slope
        eta, shared = 2 * regularity / (beta * (2 - beta)), 8 * beta - 4 * beta * beta
        squares = (1 + shared) * noise.subgradient**2 + (40 * eta + 3 + shared) * slope * slope
        return {"in expectation": size * (slope * math.sqrt(eta * squares) + squares / 2)}
    return {}


def _normalized_floors(premises: Premises, errors: ErrorBounds) -> dict[str, float]:
    size, e, (modulus, power) = _lasting_size(premises), _rounding_bound(premises), premises.modulus
    inexact_ratio = premises.problem.structure == "ratio" and (
        errors.value or not premises.situation.downlink.lossless
    )
    if size is None or (e and not size) or inexact_ratio:
        return {}
    move = e + size * (1 + errors.noise)
    fixed = (move and move * move / (2 * size)) + errors.offset  # A
    lever = errors.noise + (e and e / size)  # B
    reach = fixed + (lever and lever * premises.diameter)
    found = {f"{premises.situation.step.kind} step": modulus * reach**power + errors.epsilon}
    growth = premises.given.growth
    if growth and power == premises.given.power and lever < (growth / modulus) ** (1 / power):
        # The largest z with z ≤ μ(A + B(z/η)^(1/p))ᵖ + ε, approached from above.
        z = 1e100 ** min(power, 1)
        for _ in range(20_000):
            z = modulus * (fixed + lever * (z / growth) ** (1 / power)) ** power + errors.epsilon
        found["growth"] = z
    return found
