"""The assumptions of the guarantees: their constants, and which of them fail in a scenario."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from netopt.analysis.observer import observer_of
from netopt.analysis.reference import Reference
from netopt.analysis.running_bound import (
    TERMS,
    IncrementalBound,
    NoBound,
    ProvedBound,
    RunningBound,
    Window,
)
from netopt.core.arrays import Vector
from netopt.core.parts import NonNegative, Positive, Settings
from netopt.jit.vectors import distance
from netopt.methods import MethodContext, MethodSettings
from netopt.methods.traits import Traits
from netopt.problems import Problem


class GuaranteeSettings(Settings):
    """Constants for guarantees that netopt cannot derive. It takes them on trust."""

    distance: NonNegative | None = None
    """D: some minimizer lies within this of the start. Default: from the reference solver's
    minimizer, or else from the size of the set."""
    modulus: Positive | None = None
    """For quasi methods, μ in f(x) − f* ≤ μ·dist(x, X*)^power, for all x in ℝⁿ."""
    power: Positive = 1.0
    """The power p that goes with `modulus` and `growth`."""
    growth: Positive | None = None
    """η in f(x) − f* ≥ η·dist(x, X*)^power on the set. With power 1, the minimum is sharp."""
    regularity: Positive | None = None
    """For random projection, c·C², where dist²(x, X) ≤ c·E max(constraint(x), 0)² and C bounds
    the constraints' subgradients. For linear constraints, that mean is of squared distances."""

    def scaled(self, matrix_norm: float, inverse_norm: float) -> Self:
        """The constants in the variables z of x = Sz, given ‖S‖ and ‖S⁻¹‖."""
        factors = {
            "distance": inverse_norm,
            "modulus": matrix_norm**self.power,
            "growth": inverse_norm**-self.power,
            "regularity": (matrix_norm * inverse_norm) ** 2,
        }
        given = {key: getattr(self, key) for key in factors}
        return self.model_copy(update={k: v and v * factors[k] for k, v in given.items()})


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """A run's problem, method and links, with the constants that its bounds need."""

    context: MethodContext
    method: MethodSettings
    traits: Traits
    given: GuaranteeSettings
    reference: Reference | None
    averaged: bool
    """Whether the run reports the average of the method's points."""

    @property
    def problem(self) -> Problem:
        return self.context.problem

    @property
    def draws(self) -> bool:
        """Whether the run makes random draws, so that repeats differ."""
        context = self.context
        parts = (
            self.traits,
            context.noise,
            context.uplink,
            context.downlink,
            context.model,
        )
        return any(part.draws for part in parts if part is not None)

    @cached_property
    def minimizer(self) -> Vector | None:
        """The solver's point, made feasible. The bounds hold against any feasible point."""
        if self.reference is None or self.reference.point is None:
            return None
        point = self.reference.point.copy()
        self.context.feasible_set.project(point)
        return point

    @cached_property
    def slack(self) -> float:
        """By how much the value at `minimizer` exceeds the reference optimum."""
        if self.minimizer is None or self.reference is None:
            return 0.0
        return max(self.value_at(self.minimizer) - self.reference.value, 0.0)

    def value_at(self, x: Vector) -> float:
        functions = self.problem.functions(self.context.placement.partition)
        return observer_of(functions, self.context.nodes, self.problem.structure).objective(x)

    def gaps(self, values: Any, updates: Any = -1) -> Any:
        """The gap of a value or an array of them, each at its update; NaN if no optimum is known.

        If x can be infeasible, a lower value is no better, so the gap is an absolute difference.
        """
        if self.reference is None:
            return values - math.nan
        moving = self.reference.of_updates
        gaps = values - (self.reference.value if moving is None else moving.values[updates])
        return abs(gaps) if self.traits.leaves_the_set else gaps

    @cached_property
    def starting_gap(self) -> float | None:
        if self.reference is None or self.problem.times is not None:
            return None
        return float(self.gaps(self.value_at(self.context.start)))

    @cached_property
    def minimizer_ball(self) -> tuple[Vector, float]:
        """The center and radius of a ball that holds a minimizer."""
        if self.minimizer is not None:
            return self.minimizer, 0.0
        if self.given.distance is not None:
            return self.context.start, self.given.distance
        return self.context.feasible_set.enclosing_ball()

    @cached_property
    def diameter(self) -> float:
        return self.context.feasible_set.diameter()

    @cached_property
    def first_distance(self) -> float:
        center, radius = self.minimizer_ball
        return min(distance(self.context.start, center) + radius, self.diameter)

    @cached_property
    def node_lipschitz(self) -> Vector:
        context = self.context
        leaves_the_set = self.traits.projects_late or context.noise.epsilon
        # A saturated downlink can deliver any point between the set and the origin.
        if leaves_the_set or self.traits.normalized or self.downlink_may_saturate:
            origin = np.zeros(self.problem.dimension)
            return self.problem.lipschitz_bounds(context.placement.partition, origin, math.inf)
        return context.lipschitz_bounds()

    @cached_property
    def downlink_may_saturate(self) -> bool:
        largest = np.abs(self.context.feasible_set.bounds()).max()
        return self.context.downlink.may_saturate(
            math.inf if self.traits.projects_late else largest
        )

    @cached_property
    def lipschitz(self) -> float:
        """C, a bound on the objective's subgradients."""
        return self.combined(self.node_lipschitz)

    def combined(self, bounds: Vector) -> float:
        return math.fsum(bounds) if self.problem.structure == "sum" else float(bounds.max())

    @cached_property
    def modulus(self) -> tuple[float, float]:
        """The constants μ and p in f(x) − f* ≤ μ·dist(x, X*)^p."""
        if self.given.modulus is not None:
            return self.given.modulus, self.given.power
        if self.problem.convex:
            return self.lipschitz, 1.0
        return (
            math.inf if self.minimizer is None else self.problem.modulus_at(self.minimizer)
        ), 1.0

    def why_no_telescoping(self) -> str | None:
        """Why the rounds' inequalities do not telescope into a bound, or None if they do."""
        traits, context = self.traits, self.context
        if self.problem.times is not None:
            return MOVING
        if self.problem.nonconvex:
            return "The problem is not convex."
        if traits.unproven:
            return traits.unproven
        if self.problem.tolerance:
            return "The functions are known only to within problem.tolerance."
        quantized = not (context.uplink.lossless and context.downlink.lossless)
        if traits.stepwise and traits.normalized:
            return "The incremental quasi-subgradient method has none."
        if not traits.each_node_once:
            return "An order drawn with replacement has none for a finite run, only a limit."
        if traits.token and quantized:
            return "A quantized token moves the iterate itself, which the theory does not cover."
        if context.step.may_restart:
            return "Going back to the best point breaks the chain of steps that the bound adds up."
        if self.problem.structure == "ratio" and (quantized or context.noise.value):
            return "Nodes told an inexact ratio need not reply with a quasi-subgradient."
        if self.averaged and traits.normalized:
            return "The quasi-subgradient method's bound does not hold for an average."
        return None

    def failure(self) -> str | None:
        """Why no finite-run guarantee can apply, or None if one may."""
        traits = self.traits
        if reason := self.why_no_telescoping():
            return reason
        if math.isinf(self.first_distance):
            return (
                "The set is unbounded and no minimizer is known. Add a [constraint], or give "
                "guarantee.distance."
            )
        if traits.normalized and math.isinf(self.modulus[0]):
            return "The constant μ in f − f* ≤ μ·dist^p is unknown. Give guarantee.modulus."
        if traits.stepwise and math.isinf(self.lipschitz):
            return UNKNOWN_LIPSCHITZ
        return None

    def beyond_convexity(self, bound: Any) -> Any:
        """Whether a bound reaches values at which the problem is no longer quasi-convex."""
        least = 0.0 if self.reference is None else self.reference.value
        return least + bound >= self.problem.convex_below

    @property
    def shape(self) -> str:
        """The convexity assumption, as a sentence."""
        said = "functions are convex" if self.problem.convex else "objective is quasi-convex"
        return f"The {said}{', as problem.convex declares' * (self.problem.form == 'unknown')}."

    def in_words(self) -> list[str]:
        """The guarantee's assumptions, as sentences for the summary."""
        source = "given" if self.given.distance is not None else "from the size of the set"
        found = [
            self.shape,
            f"A minimizer lies within D = {self.first_distance:.6g} of the start "
            f"({'from the reference solver' if self.minimizer is not None else source}).",
        ]
        if self.context.scaling:
            found.append("Distances and subgradients are those of the scaled variables.")
        if self.traits.normalized:
            modulus, power = self.modulus
            source = "derived" if self.given.modulus is None else "given"
            found.append(f"f − f* ≤ μ·dist^p with μ = {modulus:.6g} and p = {power:g} ({source}).")
        elif self.traits.stepwise:
            found.append(
                f"The nodes' subgradient norms add up to at most C = {self.lipschitz:.6g}."
            )
        return found

    def running_bound(self) -> RunningBound:
        center, radius = self.minimizer_ball
        applies, traits = self.failure() is None, self.traits
        modulus, power = self.modulus if applies and traits.normalized else (1.0, 1.0)
        kind = (
            IncrementalBound
            if traits.stepwise
            else ProvedBound
            if traits.certifies
            else RunningBound
        )
        return (kind if traits.errors_measured else NoBound)(
            applies=applies,
            normalized=traits.normalized,
            averaged=self.averaged,
            center=center,
            radius=radius,
            diameter=self.diameter,
            slack=self.slack if applies else 0.0,
            lipschitz=self.lipschitz if applies and traits.stepwise else 0.0,
            injected_epsilon=self.context.noise.epsilon,
            modulus=modulus,
            power=power,
            whole=Window(),
            even=Window(),
            odd=Window(),
            trial=np.zeros(len(TERMS)),
            terms=np.full(len(TERMS), np.inf),
        )


MOVING = "The data change with time."
UNKNOWN_LIPSCHITZ = (
    "No bound C on the subgradients is known. Bound the set with a [constraint] or, for your own "
    "functions, give problem.slopes."
)
