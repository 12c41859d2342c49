"""L-BFGS on quantized changes, with a safeguard on its values.

The center keeps the sum of the nodes' linear models c_i + h_i·x, and a node sends by how much its
model misses its gradient and its value. So a missing reply costs an error that is small where the
steps are, and the errors of quantizing die away with the steps.
"""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Matrix, Short, Vector
from netopt.core.limits import check_size
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, distance, divide, dot, fill, norm, scale
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.smooth.arrivals import Arrivals
from netopt.methods.smooth.base import SmoothSettings, require_smooth
from netopt.methods.smooth.inverse_hessian import InverseHessian
from netopt.methods.smooth.shifts import ShiftedNode
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Message, Phase
from netopt.sets.base import is_whole_space

_REMEMBERED_VALUES = 3
_FIRST_DISTANCE = 0.01  # of the size of x, if L is not known
_MOST_VARIANCE = 0.01  # that missing replies add to a change in the gradient, relative to it
_MOST_GROWTH = 10.0  # of a step over the longest that was accepted


class LbfgsNode(ShiftedNode):
    """Its rows of state are h_i, the latest x, and c_i in the first place of the third."""

    state_rows: ClassVar[int] = 3

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        n = len(heard)
        self.change(node, heard, state, message[:n])
        message[n] = node.value(heard) - (state[2, 0] + dot(state[0], heard))
        copy(state[1], heard)
        return True

    @kernel
    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        if arrived:
            n = len(sent) - 1
            add_scaled(state[0], self.rate, sent[:n])
            state[2, 0] += sent[n] - self.rate * dot(sent[:n], state[1])


class Safeguard(Struct):
    """Accepts a point whose value is no worse than the worst of the latest accepted ones, as in
    Grippo et al. (1986), and limits the length of the next step."""

    values: Vector
    accepted: int = 0
    rejected: int = 0  # in a row
    excess: float = 0.0
    radius: float = math.inf
    longest: float = 0.0

    @kernel
    def accepts(self, value: float, length: float) -> bool:
        """Judge the value of a point at this distance from the last accepted one."""
        worst = -math.inf if self.accepted else math.inf
        for k in range(min(self.accepted, len(self.values))):
            worst = max(worst, self.values[k])
        excess, earlier = value - worst, self.excess
        # Halving a step halves a true excess. One that stays is an error in the values.
        if excess > 0 and not (self.rejected >= 2 and abs(excess - earlier) < earlier / 4):
            self.rejected, self.excess = self.rejected + 1, excess
            self.radius = (min(self.radius, length) if length > 0 else self.radius) / 2
            return False
        self.values[self.accepted % len(self.values)] = value
        self.accepted, self.rejected = self.accepted + 1, 0
        self.longest = max(self.longest, length)
        if self.longest > 0:
            self.radius *= 2
        return True

    @kernel
    def limit(self) -> float:
        return min(self.radius, _MOST_GROWTH * self.longest) if self.longest > 0 else self.radius


class Lbfgs(CenterProgram):
    """x is the latest point that was accepted."""

    phase: Phase
    arrivals: Arrivals
    hessian: InverseHessian
    safeguard: Safeguard
    rate: float
    boost: float  # undoes the shrinking by a code of least error
    first_distance: float
    shift: Short  # Σh_i
    change: Short  # the sum of the replies
    trial: Short  # the next query
    gradient: Short  # at x
    # The latest point that was answered, and its gradient:
    latest: Short
    latest_gradient: Short
    estimate: Short
    offset: float = 0.0  # Σc_i
    unheard: float = 1.0  # about the share of the nodes that have not answered this point yet

    @outer_kernel
    def step(self, network: Network, round: int) -> float:
        failed = self.arrivals.failed_weight
        arrived = self.arrivals.gather(network, self.phase, self.trial, round, self.change)
        if self.arrivals.failed_weight != failed:  # the objective is now another
            self.safeguard.accepted = 0
        if arrived == 0:
            return 0.0
        point, working = self.phase.heard, network.count - self.arrivals.failed_weight
        value = self.update_model(point, working / arrived)
        if not math.isfinite(value):
            fill(self.x, math.nan)
            return 0.0
        self.unheard *= 1 - arrived / working
        if self.unheard > _MOST_VARIANCE * arrived:
            copy(self.trial, point)  # too few have answered, so ask again
            return 0.0
        self.unheard = 1.0
        self.learn_curvature(point)
        if self.safeguard.accepts(value, distance(point, self.x)):
            copy(self.x, point)
            copy(self.gradient, self.estimate)
        return self.choose_trial()

    @kernel
    def data_changed(self) -> None:
        """Earlier values and gradients no longer compare with new ones. The curvature stays."""
        self.safeguard.accepted, self.safeguard.radius = 0, math.inf

    @kernel
    def update_model(self, point: Vector, factor: float) -> float:
        """Estimate the gradient and the value, with the replies standing in for missing ones."""
        change, missed = self.change[: len(point)], self.change[len(point)]
        copy(self.estimate, self.shift)
        add_scaled(self.estimate, -1.0, self.arrivals.failed[: len(point)])
        offset = self.offset - self.arrivals.failed[len(point)]
        value = offset + dot(self.estimate, point) + factor * missed
        add_scaled(self.estimate, factor * self.boost, change)
        add_scaled(self.shift, self.rate, change)
        self.offset += missed - self.rate * dot(change, point)
        return float(value)

    @kernel
    def learn_curvature(self, point: Vector) -> None:
        if self.safeguard.accepted:
            add_scaled(self.latest, -1.0, point)
            add_scaled(self.latest_gradient, -1.0, self.estimate)
            self.hessian.add(self.latest, self.latest_gradient)  # −s and −y serve as well
        elif self.hessian.first == 0 and norm(self.estimate) > 0:
            self.hessian.first = self.first_distance / norm(self.estimate)
        copy(self.latest, point)
        copy(self.latest_gradient, self.estimate)

    @kernel
    def choose_trial(self) -> float:
        """Returns the share of the full L-BFGS step that it takes."""
        copy(self.trial, self.gradient)
        self.hessian.apply(self.trial)
        length, limit = norm(self.trial), self.safeguard.limit()
        size = divide(limit, length) if length > limit else 1.0
        scale(self.trial, -size)
        add_scaled(self.trial, 1.0, self.x)
        return size


class LbfgsSettings(SmoothSettings):
    """L-BFGS on quantized changes: the nodes send their gradients as in "ef21", and 64 bits for
    their values. The center takes an L-BFGS step, and adopts the point that the downlink delivers.

    For sums of smooth functions, with no constraint and no problem.l1. With "rotated" on both links
    it usually needs by far the fewest bits. A point that is worse than all of the last 3 is
    rejected, and the step halved. No theorem covers it. See Liu and Nocedal (1989).
    """

    kind: Literal["lbfgs"] = "lbfgs"
    memory: Annotated[int, Field(ge=1, le=1000)] = 30
    """How many pairs of a move and a change in the gradient the center keeps."""
    if_far: ClassVar[str] = "Try more rounds, or finer links."

    def complete(self, context: MethodContext) -> CenterProgram:
        require_smooth(self, context)
        self.refuse_feedback(context)
        self.refuse_tables(context, step=True)
        if context.l1_weights is not None or not is_whole_space(context.feasible_set):
            raise self.unsupported(
                "a problem with no [constraint] and no problem.l1", 'Use "nesterov" or "admm".'
            )
        start, constants, uplink = context.start, context.constants, context.uplink
        n, rate = len(start), uplink.damping(len(start))
        check_size("method.memory", 2 * self.memory, n)
        reply = Message(dimension=n, numbers=1, exact_numbers=True)
        phase = Phase.declare(LbfgsNode(rate=rate), n, reply=reply)
        first = 1 / constants.smoothness() if constants.known else 0.0
        names = "shift", "gradient", "latest", "latest_gradient", "estimate"
        zeros: dict[str, Any] = {name: np.zeros(n) for name in names}
        return Lbfgs(
            x=start.copy(),
            trial=start.copy(),
            **zeros,
            change=np.zeros(n + 1),
            phase=phase,
            arrivals=Arrivals.of(context, phase, rate),
            hessian=InverseHessian.empty(self.memory, n, first),
            safeguard=Safeguard(values=np.zeros(_REMEMBERED_VALUES)),
            rate=rate,
            boost=1 / uplink.shrinkage(n),
            first_distance=_FIRST_DISTANCE * (context.unit + norm(start)),
        )
