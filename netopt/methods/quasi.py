import math
from dataclasses import replace
from typing import Literal

import numpy as np

from netopt.core.errors import ScenarioError, remark, under
from netopt.core.parts import Positive, forbid
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, norm, normalize
from netopt.methods.base import Method, Situation, Traits
from netopt.methods.fusion import Fusion
from netopt.methods.incremental import Stepwise
from netopt.network.protocol import Network
from netopt.quantizers import QuantizerSettings
from netopt.sets import Projection
from netopt.sets.lattice import NoLatticePointError, lattice_in


class Quasi(Fusion):
    slope: float
    """How fast f falls along the direction, for rules that use values. NaN: the reply's length."""

    @kernel
    def step(self, network: Network, round: int) -> float:
        self.rule.rewind(self.x)
        value = network.ask(self.x, round, self.rule.needs_values, self.direction)
        length = normalize(self.direction)
        self.noise.disturb(self.direction, round, 0)
        slope = length if math.isnan(self.slope) else self.slope
        size = self.rule.size(round, self.x, value, slope, norm(self.direction))
        add_scaled(self.x, -size, self.direction)
        self.projection.project(self.x)
        return size


class QuasiSettings(Stepwise):
    """The approximate quasi-subgradient method, by directions only: x ← P(x − v·(g/‖g‖ + r)).

    For quasi-convex maxima and ratios, and convex sums. With `lattice`, the quantized method: each
    projection is followed by rounding to a lattice point in the set. See Hu, "Subgradient Methods
    for Convex Programming and Quasi-Convex Programming", chapters 4 and 5.
    """

    kind: Literal["quasi"] = "quasi"
    lattice: Positive | Literal["downlink"] | None = None
    """The spacing Δ of the lattice. A downlink of level 1/Δ carries its points exactly, and
    "downlink" takes Δ from that level."""
    incremental: bool = False
    """Take a normalized sub-step for each node; the keys of "incremental" then apply."""

    def traits(self, downlink: QuantizerSettings) -> Traits:
        traits = super().traits(downlink) if self.incremental else Traits()
        spacing = downlink.spacing if self.lattice == "downlink" else self.lattice or 0.0
        return traits._replace(normalized=True, lattice=spacing)

    def build(self, situation: Situation) -> Method:
        spacing = self.traits(situation.downlink).lattice
        self._check(situation, spacing)
        start, n = situation.start.copy(), len(situation.start)
        projection: Projection = situation.region
        if spacing:
            try:
                projection = lattice_in(situation.region, spacing, start)
            except NoLatticePointError as error:
                raise ScenarioError(str(error), "method.lattice") from None
        slope = self._slope(situation)
        if self.incremental:
            situation = replace(situation, start=start)
            return self.build_stepwise(situation, projection, slope, situation.nodes, spacing, True)
        return Quasi(
            x=start,
            rule=situation.step_rule(shortest=spacing * math.sqrt(n)),
            projection=projection,
            noise=situation.round_noise(),
            direction=np.zeros(n),
            slope=slope,
        )

    def _check(self, situation: Situation, spacing: float) -> None:
        if self.incremental:
            remark(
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
            problem = situation.problem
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
        if situation.step.vanishes:
            remark(
                f'On a lattice the step "{situation.step.kind}" can stall far from the optimum, '
                'once steps round to nothing. Use "constant" or "auto".'
            )
        if not situation.downlink.carries(spacing):
            remark(
                "The downlink rounds the lattice's points. They would travel exactly with "
                f"downlink.level = {1 / spacing:g}."
            )

    def _slope(self, situation: Situation) -> float:
        step, problem = situation.step, situation.problem
        if step.given_bound is not None:
            return step.given_bound
        if not step.needs_bound or (problem.structure == "sum" and not self.incremental):
            return math.nan
        slopes = situation.slope_bounds()
        if np.isfinite(slopes).all() and problem.structure != "ratio":
            return math.fsum(slopes) if problem.structure == "sum" else float(slopes.max())
        remark(
            f'The step "{step.kind}" turns values into distances by a bound on the slope of f. '
            "None is known here, so 1 is used; step.bound sets it."
        )
        return 1.0
