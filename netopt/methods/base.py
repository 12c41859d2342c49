"""The base classes of a method: its center program, its settings, and what it is built from."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from netopt.core.arrays import Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.parts import Count, Settings
from netopt.jit import Struct, kernel
from netopt.jit.draws import key_for
from netopt.methods.constants import Constants
from netopt.methods.queries import NoValue, SubgradientQuery, subgradient_query, value_query
from netopt.methods.steps import StepRule, StepSettings
from netopt.methods.steps.auto import SlidingSettings
from netopt.methods.traits import Traits
from netopt.network.links.model import NetworkModel
from netopt.network.protocol.network import Network
from netopt.network.protocol.noise import Noise, NoiseSettings
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram
from netopt.network.protocol.wiring import NodeSide
from netopt.network.topology.placement import Placement
from netopt.problems import Problem
from netopt.problems.scaling import Scaling
from netopt.quantizers import QuantizerSettings
from netopt.sets import ConvexSet

RUNNING, CONVERGED, PRECISION_LIMIT = range(3)

WITHOUT_MEMORY = 'Use a quantizer without feedback, and not "differential".'


class CenterProgram(Struct):
    """The part of a method that runs at the fusion center.

    All of its state is in its fields. It reaches the nodes through `network` alone, by the phases
    that it holds, each of which has a node program.
    """

    x: Vector
    """The point that the method reports."""
    termination: int = RUNNING
    """The method's own status, which it sets if it can tell when to stop."""
    bound: float = -math.inf
    """The lower bound on the optimum that the method has proved."""
    consensus: float = math.nan
    """Where nodes have points of their own, their root mean square distance from the mean."""

    def step(self, network: Network, round: int) -> float:
        """Move x by one round, and return the step size."""
        raise NotImplementedError

    @kernel
    def data_changed(self) -> None:
        """The nodes have new readings from the coming round on."""

    @kernel
    def rounding(self) -> float:
        """The furthest that rounding to a lattice has moved x."""
        return 0.0

    def phases(self) -> list[Phase]:
        """The phases in its fields, at any depth."""
        return [part for part in self.walk() if isinstance(part, Phase)]

    def node_side(self) -> NodeSide:
        """The phases, node state and probe that an engine must set up for this method."""
        phases, n = tuple(dict.fromkeys(self.phases())), len(self.x)
        programs = [p for phase in phases for p in phase.walk() if isinstance(p, NodeProgram)]
        probe = max((program.probe(n) for program in programs), key=lambda probe: probe.width)
        return NodeSide(phases, max(program.state_shape(n) for program in programs), probe)


@dataclass(frozen=True, kw_only=True)
class MethodContext:
    """All that a method is built from: the problem on its network, the set and the links."""

    placement: Placement
    feasible_set: ConvexSet
    start: Vector
    step: StepSettings
    uplink: QuantizerSettings
    downlink: QuantizerSettings
    noise: NoiseSettings
    seeds: tuple[int, ...]
    model: NetworkModel | None
    missing_advice: str | None
    """If replies can go missing, advice on how to avoid that; else None."""
    scaling: Scaling | None = None
    """The change of variables, if any. The problem, the set and the start are in its variables."""
    user_set: ConvexSet | None = None
    batch: int = 0
    """How many rows a node draws for each subgradient, or 0 if it uses all."""
    l1_weights: Vector | None = None
    """Those of an ℓ₁ penalty that the nodes leave to a proximal step."""

    @cached_property
    def constants(self) -> Constants:
        return Constants(self.placement, self.batch)

    @property
    def problem(self) -> Problem:
        return self.placement.problem

    @property
    def nodes(self) -> int:
        return len(self.placement.holders)

    @property
    def unit(self) -> float:
        """The distance that x is expected to travel, as far as that is known in advance."""
        return self.scaling.unit if self.scaling else 1.0

    def in_user_units(self, points: np.ndarray) -> np.ndarray:
        if self.scaling is None or self.user_set is None:
            return points
        with np.errstate(all="ignore"):  # a run may have diverged
            found = self.scaling.to_user(points)
        # Round-off must not take a point across a bound that it lies on.
        return floats(np.clip(found, *self.user_set.bounds()))

    def step_rule(self, shortest: float = 0.0, step: StepSettings | None = None) -> StepRule:
        step = step or self.step
        if step.kind == "auto" and self.problem.times is not None:
            step = SlidingSettings()
        rule = step.build(len(self.start), shortest, self.feasible_set.diameter())
        rule.unit = self.unit
        return rule

    def subgradient_query(
        self, with_value: bool, program: NodeProgram | None = None
    ) -> SubgradientQuery:
        structure, n = self.problem.structure, len(self.start)
        return subgradient_query(structure, n, with_value, program or NodeProgram())

    def value_query(self, wanted: bool) -> NoValue:
        return value_query(self.problem.structure, len(self.start)) if wanted else NoValue()

    def round_noise(self) -> Noise:
        """The noise to inject into a direction that is summed over the whole network."""
        return self.noise.build(len(self.start), 1, key_for("noise", *self.seeds))

    def lipschitz_bounds(self) -> Vector:
        """For each node, a bound on its subgradients at the points that it can be asked about."""
        center, radius = self.feasible_set.enclosing_ball()
        reach = radius + self.downlink.error_bound(len(center))
        return self.problem.lipschitz_bounds(self.placement.partition, center, reach)


class MethodSettings(Settings):
    """The keys that every method has."""

    kind: str
    answer: Literal["last", "average"] | None = None
    """The point that the run reports: the last iterate, or the iterates' step-weighted average over
    the latest half or more of the rounds. Default: "average" with run.target_certificate, and else
    the method's own."""

    endings: ClassVar[dict[str, str]] = {}
    """The message for each status with which the method can end a run itself."""
    if_far: ClassVar[str] = ""
    """Advice for a run that ends far from the optimum, where the usual one does not apply."""
    proximal: ClassVar[bool] = False
    """Whether it takes an ℓ₁ penalty by a proximal step, and not by the nodes' subgradients."""

    @property
    def minibatch(self) -> int:
        return 0

    @property
    def decentralized(self) -> bool:
        """Whether it has no center, so that its messages go between neighbours."""
        return False

    def build(self, context: MethodContext) -> CenterProgram:
        """Make the center program. Errors name their keys in full, as many concern other tables."""
        raise NotImplementedError

    def traits(self, downlink: QuantizerSettings) -> Traits:
        return Traits()

    def downlink_for(self, given: QuantizerSettings, start: Vector) -> QuantizerSettings:
        """The code that its queries are sent in."""
        return given

    def unsupported(self, need: str, remedy: str) -> ScenarioError:
        return ScenarioError(f'"{self.kind}" needs {need}. {remedy}', "method.kind")

    def for_certificate(self) -> Self:
        """The same settings, with the answer that a certificate holds for."""
        return self.model_copy(update={"answer": "average"})

    def caveat(self, status: str, dimension: int) -> str | None:
        """A warning for a run that ends with this status, if it needs one."""
        return None

    def require_convex(self, context: MethodContext) -> None:
        if context.problem.nonconvex:
            raise self.unsupported("a convex problem for its conclusions to hold", 'Use "fusion".')
        self.require_gradients(context)

    def require_gradients(self, context: MethodContext) -> None:
        problem = context.problem
        if problem.structure == "ratio" or not (problem.convex or problem.nonconvex):
            raise self.unsupported(
                "a convex problem, and this one is only quasi-convex", 'Set method.kind = "quasi".'
            )

    def require_sum(self, context: MethodContext) -> None:
        self.require_gradients(context)
        if context.problem.structure != "sum":
            raise self.unsupported("a sum of the nodes' functions", 'Use "fusion" for a maximum.')

    def require_every_reply(self, context: MethodContext) -> None:
        if context.missing_advice is not None:
            raise ScenarioError(
                f'"{self.kind}" draws conclusions that need every reply, and here some can go '
                f'missing. Use "fusion", or {context.missing_advice}.',
                "method.kind",
            )

    def require_plain_step(self, context: MethodContext, values: bool = False) -> None:
        """Refuse step rules that return to earlier points and, unless `values`, that use values."""
        step = context.step
        if step.may_restart:
            raise ScenarioError(
                f'does not apply to the method "{self.kind}". Remove it.', "step.return_after"
            )
        if step.uses_values and not values:
            raise ScenarioError(
                f'"{step.kind}" steers by the objective\'s value, which the method "{self.kind}" '
                'cannot go by here. Use "auto", "constant", "diminishing" or "geometric".',
                "step.kind",
            )


class MinibatchSettings(MethodSettings):
    """The key of the methods that can work with stochastic subgradients."""

    batch: Count | None = None
    """In a regression, a node estimates each subgradient from this many of its rows, drawn anew
    without replacement. Default: all rows."""

    @property
    def minibatch(self) -> int:
        return self.batch or 0
