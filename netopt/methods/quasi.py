"""The quasi-subgradient method, which steps along directions of unit length."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.core.errors import ScenarioError, under, warn
from netopt.core.parts import Positive, forbid
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, norm, normalize
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.fusion import Fusion
from netopt.methods.incremental import Stepwise
from netopt.methods.traits import SUBGRADIENT_STEPS, Traits
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.program import NodeProgram
from netopt.quantizers import QuantizerSettings
from netopt.sets import Projection
from netopt.sets.lattice import NoLatticePointError, lattice_in


class UnitNode(NodeProgram):
    """Sends its direction at unit length, for directions that are not added to others."""

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        node.subgradient_at_query(heard, message)
        normalize(message)
        return True


class Quasi(Fusion):
    lipschitz: float
    """A Lipschitz constant of f, for rules that use values. If NaN, the reply's norm is used."""

    @kernel
    def step(self, network: Network, round: int) -> float:
        self.rule.rewind(self.x)
        value = self.objective.ask(network, self.x, round, self.direction)
        length = normalize(self.direction)
        self.noise.disturb(self.direction, round, 0)
        lipschitz = length if math.isnan(self.lipschitz) else self.lipschitz
        size = self.rule.size(round, self.x, value, lipschitz, norm(self.direction))
        add_scaled(self.x, -size, self.direction)
        self.projection.project(self.x)
        return size


class QuasiSettings(Stepwise):
    """The approximate quasi-subgradient method, by directions only: x ← P(x − v·(g/‖g‖ + r)).

    For quasi-convex maxima and ratios, and convex sums. With `lattice`, the quantized method: each
    projection is followed by rounding to a lattice point in the set.
    See Hu (2012), chapters 4 and 5.
    """

    kind: Literal["quasi"] = "quasi"
    lattice: Positive | Literal["downlink"] | None = None
    """The spacing Δ of the lattice. A downlink of level 1/Δ carries its points exactly, and
    "downlink" takes Δ from that level."""
    incremental: bool = False
    """Take a normalized sub-step for each node; the keys of "incremental" then apply."""

    def traits(self, downlink: QuantizerSettings) -> Traits:
        traits = super().traits(downlink) if self.incremental else SUBGRADIENT_STEPS
        spacing = downlink.spacing if self.lattice == "downlink" else self.lattice or 0.0
        return traits._replace(normalized=True, lattice=spacing)

    def build(self, context: MethodContext) -> CenterProgram:
        spacing = self.traits(context.downlink).lattice
        self._check(context, spacing)
        start, n = context.start.copy(), len(context.start)
        projection: Projection = context.feasible_set
        if spacing:
            try:
                projection = lattice_in(context.feasible_set, spacing, start)
            except NoLatticePointError as error:
                raise ScenarioError(str(error), "method.lattice") from None
        lipschitz = self._lipschitz(context)
        if self.incremental:
            context = replace(context, start=start)
            return self.build_stepwise(
                context, projection, lipschitz, context.nodes, spacing, unit=UnitNode()
            )
        rule = context.step_rule(shortest=spacing * math.sqrt(n))
        program = UnitNode() if context.problem.structure == "max" else None
        return Quasi(
            x=start,
            objective=context.subgradient_query(rule.needs_values, program),
            rule=rule,
            projection=projection,
            noise=context.round_noise(),
            direction=np.zeros(n),
            lipschitz=lipschitz,
        )

    def _check(self, context: MethodContext, spacing: float) -> None:
        if context.model and context.model.links.missing == "rescale":
            with under("links"):
                forbid(context.model.links, "missing", "on a direction that is normalized")
        if self.incremental:
            warn(
                "The incremental quasi-subgradient method has no guarantee unless all the nodes' "
                "functions share a minimizer."
            )
        else:
            with under("method"):
                forbid(
                    self,
                    "order shift via project asynchronous staleness",
                    "unless incremental = true",
                )
            problem = context.problem
            if problem.structure == "sum" and not (problem.convex or problem.nonconvex):
                raise ScenarioError(
                    "a sum of quasi-convex functions need not be quasi-convex, and their "
                    'directions do not add. Set problem.combine = "max", or method.incremental = '
                    "true if they share a minimizer.",
                    "method.kind",
                )
        if self.lattice is None:
            return
        if not spacing:
            raise ScenarioError(
                'is "downlink", which has no grid. Make that "uniform", or give a number.',
                "method.lattice",
            )
        if context.step.vanishes:
            warn(
                f'On a lattice the step "{context.step.kind}" can stall far from the optimum, '
                'once steps round to nothing. Use "constant" or "auto".'
            )
        if not context.downlink.carries(spacing):
            warn(
                "The downlink rounds the lattice's points. They would travel exactly with "
                f"downlink.level = {1 / spacing:g}."
            )

    def _lipschitz(self, context: MethodContext) -> float:
        step, problem = context.step, context.problem
        if step.given_bound is not None:
            return step.given_bound
        if not step.needs_bound or (problem.structure == "sum" and not self.incremental):
            return math.nan
        bounds = context.lipschitz_bounds()
        if np.isfinite(bounds).all() and problem.structure != "ratio":
            return math.fsum(bounds) if problem.structure == "sum" else float(bounds.max())
        warn(
            f'The step "{step.kind}" turns values into distances by a Lipschitz constant of f. '
            "None is known here, so 1 is used; step.bound sets it."
        )
        return 1.0
