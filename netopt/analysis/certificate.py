"""The certificate: a bound on the gap from the replies that the center received and the links'
error bounds. It needs no solver and no true values. docs/guarantees.md derives it."""

import math
from typing import Any, NamedTuple

import numpy as np

from netopt.analysis.a_priori import UnavailableError, require_all_replies
from netopt.analysis.assumptions import MOVING, UNKNOWN_LIPSCHITZ, Assumptions
from netopt.analysis.running_bound import FIRST_WINDOW
from netopt.core.arrays import Short, Vector
from netopt.jit import Struct, kernel
from netopt.jit.vectors import add_scaled, distance, fill, norm
from netopt.sets.ball import Ball
from netopt.sets.box import Box
from netopt.sets.envelope import Envelope, envelope_of, is_its_own_envelope

_ROUND_OFF = 1e-14
_MOST_AXES = 1000  # beyond which a scaled box is described without a matrix


class Certificate(Struct, interface=True):
    """The base of certificates. It proves nothing, and serves a run that has none."""

    value: float = math.inf

    @kernel
    def add_round(self, method: Any, network: Any, x: Vector, size: float) -> None:
        """Account for the round that has just stepped from x."""


class MethodsCertificate(Certificate):
    """The certificate of a method that proves its own bound."""

    @kernel
    def add_round(self, method: Any, network: Any, x: Vector, size: float) -> None:
        self.value = method.certificate()


class Window(Struct):
    """A linear bound summed over a window of rounds.

    For all feasible z, Σα·(f(x_k) − f(z)) ≤ offset + slope·(origin − z).
    """

    slope: Short
    offset: float = 0.0
    sizes: float = 0.0

    @kernel
    def begin(self) -> None:
        fill(self.slope, 0.0)
        self.offset, self.sizes = 0.0, 0.0

    @kernel
    def add(self, slope: Vector, offset: float, size: float, envelope: Envelope) -> float:
        """Add a round, and return the window's bound."""
        add_scaled(self.slope, 1.0, slope)
        self.offset += offset
        self.sizes += size
        if not self.sizes > 0:
            return math.inf
        return (self.offset + envelope.max_decrease(self.slope)) / self.sizes


class FromSubgradients(Certificate):
    """A certificate from the linearizations of f that the center received.

    Its windows are those of the guarantee, and of the average that a run can report.
    """

    envelope: Envelope
    averaged: bool
    """Whether it bounds the gap of the current average, and not of the best iterate so far."""
    noise: float  # R
    epsilon: float
    lipschitz: float  # C, or 0 where it is not needed
    whole: Window
    even: Window
    odd: Window
    slope: Short
    heard: Short
    rounds: int = 0
    doublings: int = 0

    @kernel
    def errors(self, method: Any, x: Vector) -> float:
        """The most by which the received linearization can overstate f(z) − f(x)."""
        method.objective.heard(self.heard)
        noise = self.noise * self.envelope.reach(self.heard)
        return noise + self.epsilon + self.lipschitz * distance(self.heard, x)

    @kernel
    def linearize(self, method: Any, network: Any, x: Vector, size: float) -> float:
        """Write the round's term of a window's slope to `slope`, and return its offset term."""
        offset = size * self.errors(method, x)
        for j in range(len(self.slope)):
            self.slope[j] = size * method.direction[j]
            offset += self.slope[j] * (self.heard[j] - self.envelope.origin[j])
        return offset

    @kernel
    def add_round(self, method: Any, network: Any, x: Vector, size: float) -> None:
        if self.rounds == FIRST_WINDOW << self.doublings:
            (self.odd if self.doublings % 2 else self.even).begin()
            self.doublings += 1
        self.rounds += 1
        offset = self.linearize(method, network, x, size)
        offset += _ROUND_OFF * norm(self.slope) * self.envelope.reach(x)
        whole = self.whole.add(self.slope, offset, size, self.envelope)
        even = self.even.add(self.slope, offset, size, self.envelope)
        odd = self.odd.add(self.slope, offset, size, self.envelope)
        if self.averaged:
            self.value = odd if self.doublings % 2 else even
        else:
            self.value = min(self.value, whole, even, odd)


class FromProjections(FromSubgradients):
    """A certificate for sets that fill only part of their envelope.

    What a projection removes is normal to the set, so the projected step can take the subgradient's
    place.
    """

    @kernel
    def moved(self, x: Vector, after: Vector, steps: int) -> float:
        """Write x − after to `slope`, and return slope·(after − origin) plus its round-off."""
        offset = 10 * _ROUND_OFF * steps * (norm(x) + norm(after)) * self.envelope.reach(x)
        for j in range(len(x)):
            self.slope[j] = x[j] - after[j]
            offset += self.slope[j] * (after[j] - self.envelope.origin[j])
        return offset

    @kernel
    def linearize(self, method: Any, network: Any, x: Vector, size: float) -> float:
        offset = size * self.errors(method, x) + self.moved(x, method.x, 1)
        for j in range(len(x)):
            offset += size * method.direction[j] * (self.heard[j] - method.x[j])
        return offset


class FromIncrementalRounds(FromProjections):
    """A certificate for incremental methods.

    It uses only a round's first and last point, so it assumes the longest possible sub-steps.
    """

    @kernel
    def linearize(self, method: Any, network: Any, x: Vector, size: float) -> float:
        offset = self.moved(x, method.x, network.count)
        direction_norm = self.lipschitz + self.noise
        move, errors = norm(self.slope), self.noise * self.envelope.reach(x) + self.epsilon
        squares = move * move + size * direction_norm * size * direction_norm
        return offset + squares / 2 + size * errors


class StatedErrors(NamedTuple):
    """The bounds R, ε and C that a certificate assumes."""

    noise: float
    epsilon: float
    lipschitz: float


def why_no_certificate(assumptions: Assumptions) -> str | None:
    """Why no run of this scenario can have a certificate, or None if one may."""
    try:
        _check_method(assumptions)
        if not assumptions.traits.certifies:
            stated_errors(assumptions)
    except UnavailableError as error:
        return str(error)
    return None


def certificate_for(assumptions: Assumptions) -> Certificate:
    traits, context = assumptions.traits, assumptions.context
    if why_no_certificate(assumptions):
        return Certificate()
    if traits.certifies:
        return MethodsCertificate()
    feasible_set, n = context.user_set or context.feasible_set, assumptions.problem.dimension
    if math.isfinite(assumptions.diameter):
        if n > _MOST_AXES and isinstance(context.feasible_set, Box):
            envelope = envelope_of(context.feasible_set)
        else:
            envelope = envelope_of(
                feasible_set, context.scaling.matrices(n)[1] if context.scaling else None
            )
    else:
        assert assumptions.given.distance is not None
        envelope = envelope_of(Ball(center=context.start, radius=assumptions.given.distance))
    kind = FromSubgradients
    if traits.stepwise:
        kind = FromIncrementalRounds
    elif traits.projects and not (
        is_its_own_envelope(feasible_set) and math.isfinite(assumptions.diameter)
    ):
        kind = FromProjections
    errors = stated_errors(assumptions)
    return kind(
        envelope=envelope,
        averaged=assumptions.averaged,
        noise=errors.noise,
        epsilon=errors.epsilon,
        lipschitz=errors.lipschitz,
        whole=Window(slope=np.zeros(n)),
        even=Window(slope=np.zeros(n)),
        odd=Window(slope=np.zeros(n)),
        slope=np.zeros(n),
        heard=np.zeros(n),
    )


def _check_method(assumptions: Assumptions) -> None:
    traits, context, problem = assumptions.traits, assumptions.context, assumptions.problem
    if problem.times is not None:
        raise UnavailableError(MOVING)
    if not problem.convex:
        raise UnavailableError("It needs a convex problem.")
    if traits.certifies:
        if math.isinf(assumptions.diameter):
            raise UnavailableError("It needs a bounded set. Add a [constraint].")
        return
    if traits.stepwise and not traits.normalized:
        if reason := assumptions.why_no_telescoping():
            raise UnavailableError(reason)
    elif not traits.linearizes:
        raise UnavailableError('This method gives none. "fusion", "incremental" and "bundle" do.')
    elif problem.tolerance or context.step.may_restart:
        raise UnavailableError(assumptions.why_no_telescoping())
    if math.isinf(assumptions.diameter) and assumptions.given.distance is None:
        raise UnavailableError(
            "It needs a bounded set. Add a [constraint], or give guarantee.distance."
        )


def stated_errors(assumptions: Assumptions) -> StatedErrors:
    context, stepwise, n = (
        assumptions.context,
        assumptions.traits.stepwise,
        assumptions.problem.dimension,
    )
    uplink, downlink, noise = context.uplink, context.downlink, context.noise
    largest = assumptions.problem.structure == "max"
    if not noise.bounded and (noise.subgradient or (largest and noise.value)):
        raise UnavailableError("Gaussian noise has no bound.")
    require_all_replies(context)
    rounding = (1 if largest else context.nodes) * uplink.error_bound(n)
    if math.isinf(rounding):  # it may still be bounded relative to the replies' norms
        rounding = assumptions.combined(uplink.error_within(n, assumptions.node_lipschitz))
    # In a maximum, rounded values can pick the wrong node.
    epsilon = noise.epsilon + (2 * (uplink.error_bound(1) + noise.value) if largest else 0.0)
    lipschitz = assumptions.lipschitz if stepwise or not downlink.lossless else 0.0
    if math.isinf(lipschitz):
        raise UnavailableError(UNKNOWN_LIPSCHITZ)
    if stepwise and not downlink.lossless:
        if assumptions.downlink_may_saturate:
            raise UnavailableError("The downlink may saturate on this set.")
        epsilon += 2 * lipschitz * downlink.error_bound(n)
    errors = StatedErrors(rounding + noise.subgradient, epsilon, lipschitz)
    if not math.isfinite(sum(errors)):
        raise UnavailableError("This quantizer's error has no fixed bound.")
    return errors


def certificate_assumptions(assumptions: Assumptions) -> list[str]:
    found = [assumptions.shape, "The links' errors are within their stated bounds."]
    if assumptions.traits.certifies:
        return found
    if lipschitz := stated_errors(assumptions).lipschitz:
        found.append(f"The center knows that subgradients are no longer than C = {lipschitz:.6g}.")
    if math.isinf(assumptions.diameter):
        found.append("A minimizer lies within guarantee.distance of the start.")
    return found
