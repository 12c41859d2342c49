"""The error meter, which measures how far the subgradients and values that arrived were from the
true ones. It is part of the observer: it costs no bits, and no method can read it.
"""

import math

from netopt.core.arrays import Short, Vector
from netopt.jit import Struct, kernel
from netopt.jit.vectors import add_scaled, copy, distance, divide, fill
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.tape import Tape
from netopt.problems import Functions


class GroundTruth(Struct):
    """The true values at the nodes from `first` on."""

    functions: Functions
    first: int
    tape: Tape
    stateless = True

    @kernel
    def evaluate(self, node: int, x: Vector, out: Vector) -> None:
        out[0] = self.functions.value(node - self.first, x)
        if len(out) > 1:
            out[1] = self.functions.denominator(node - self.first, x)
        self.tape.share(out)


class ErrorMeter(Struct):
    """The errors of a round's messages. The center has the point x, and a node hears y."""

    truth: GroundTruth
    noisy: bool
    """Whether the direction used can differ from the one that the nodes computed."""
    displaced: bool
    """Whether y can differ from x."""
    checks_values: bool
    linear: bool
    """Whether directions are subgradients, and not quasi-subgradients or unit vectors."""
    largest: bool
    ratio: bool
    x: Short
    true_direction: Short
    at_x: Short
    at_y: Short
    seen: Short
    # In the chunk of nodes under way:
    chunk_direction: Short
    chunk_at_x: Short
    chunk_at_y: Short
    chunk_epsilon: Short
    # In the round under way:
    noise: float = 0.0  # Σ‖r_i‖ over sub-steps
    epsilon: float = 0.0
    offset: float = 0.0  # ‖x − y‖, where ε does not account for it
    # In the whole run:
    value_error: float = 0.0
    rounding: float = 0.0
    unsaved = ("chunk_direction", "chunk_at_x", "chunk_at_y", "chunk_epsilon")

    @kernel
    def begin_round(self) -> None:
        self.noise, self.epsilon, self.offset = 0.0, 0.0, 0.0
        fill(self.true_direction, 0.0)

    @kernel
    def broadcast(self, x: Vector, y: Vector) -> None:
        if self.displaced:
            copy(self.x, x)
            if not self.linear:
                self.offset = distance(x, y)

    @kernel
    def begin_phase(self, phase: Phase) -> None:
        if phase.of_objective and phase.reply.numbers:
            fill(self.at_x, self.neutral())
            fill(self.at_y, self.neutral())

    @kernel
    def begin_chunk(self) -> None:
        fill(self.chunk_direction, 0.0)
        fill(self.chunk_at_x, self.neutral())
        fill(self.chunk_at_y, self.neutral())
        self.chunk_epsilon[0] = 0.0

    @kernel
    def share_chunk(self, phase: Phase, tape: Tape) -> None:
        """Pass the sums that this phase has measured in a chunk to the center's process."""
        if phase.of_objective and phase.reply.numbers and self.checks_values:
            tape.share(self.chunk_at_x)
            tape.share(self.chunk_at_y)
        if phase.of_objective and phase.reply.split and (self.noisy or self.displaced):
            tape.share(self.chunk_direction)
            tape.share(self.chunk_epsilon)

    @kernel
    def end_chunk(self, phase: Phase) -> None:
        if phase.of_objective:
            add_scaled(self.true_direction, 1.0, self.chunk_direction)
            self.join(self.at_x, self.chunk_at_x)
            self.join(self.at_y, self.chunk_at_y)
            self.epsilon += self.chunk_epsilon[0]

    @kernel
    def neutral(self) -> float:
        return -math.inf if self.largest else 0.0

    @kernel
    def join(self, total: Vector, values: Vector) -> None:
        if self.largest:
            total[0] = max(total[0], values[0])
        else:
            add_scaled(total, 1.0, values)

    @kernel
    def values_sent(self, node: int, y: Vector) -> None:
        if self.checks_values:
            self.truth.evaluate(node, y, self.seen)
            self.join(self.chunk_at_y, self.seen)
            if self.displaced:
                self.truth.evaluate(node, self.x, self.seen)
                self.join(self.chunk_at_x, self.seen)

    @kernel
    def objective(self, values: Vector) -> float:
        return divide(values[0], values[1] if self.ratio else 1.0)

    @kernel
    def values_received(self, values: Vector) -> None:
        if self.checks_values:
            true = self.objective(self.at_y)
            self.value_error = max(self.value_error, abs(self.objective(values) - true))
            if self.ratio and self.displaced:
                self.epsilon = self.objective(self.at_x) - true

    @kernel
    def direction_sent(self, node: int, y: Vector, true: Vector, total: Vector) -> None:
        """Record a node's unquantized direction. `total` is `chunk_direction`, or its copy."""
        if self.noisy or self.displaced:
            self.truth.tape.share(true)
            add_scaled(total, 1.0, true)
        if self.largest and self.checks_values:  # rounded values may have picked the wrong node
            top = self.at_x[0] if self.displaced else self.at_y[0]
            self.epsilon = top - self.linearization(node, self.x, y, true)
        elif self.displaced and not self.ratio:
            self.chunk_epsilon[0] += self.linearization_error(node, self.x, y, true)

    @kernel
    def linearization(self, node: int, x: Vector, y: Vector, true: Vector) -> float:
        """f_i(y) + g·(x − y): the estimate of f_i(x) that the reply at y gives."""
        self.truth.evaluate(node, y, self.seen)
        value = self.objective(self.seen)
        if self.linear and self.displaced:
            for j in range(len(y)):
                value += true[j] * (x[j] - y[j])
        return value

    @kernel
    def linearization_error(self, node: int, x: Vector, y: Vector, true: Vector) -> float:
        self.truth.evaluate(node, x, self.seen)
        value = self.objective(self.seen)
        return max(value - self.linearization(node, x, y, true), 0.0)

    @kernel
    def before_substep(self, node: int, x: Vector, y: Vector, true: Vector) -> None:
        if self.noisy or self.displaced:
            self.truth.tape.share(true)
        if self.displaced:
            self.epsilon += self.linearization_error(node, x, y, true)

    @kernel
    def after_substep(self, used: Vector, true: Vector) -> None:
        if self.noisy:
            self.noise += distance(used, true)

    @kernel
    def token_sent(self, errors: Vector) -> None:
        """Record `errors`: the noise in the sub-step, and how far quantizing moved the token."""
        if self.noisy:
            self.truth.tape.share(errors)
            self.noise += errors[0]
            self.rounding = max(self.rounding, errors[1])
