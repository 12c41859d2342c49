"""A node as its program sees it: the oracle of its own function, exact, sampled or with errors."""

from netopt.core.arrays import Bytes, Integers, Vector
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.draws import pick, subkey
from netopt.jit.vectors import add_scaled, copy, divide, dot, norm, normalize, scale
from netopt.network.protocol.noise import Pattern
from netopt.problems import Functions
from netopt.sets.node_constraints import NodeConstraints

_DOUBLINGS = 30


class Node(Struct):
    """One node of a shard at a time. The engine sets `number` and `turn` before a program runs."""

    functions: Functions
    constraints: NodeConstraints
    first: int
    """The number of the shard's first node."""
    key: int
    ratio: bool
    number: int = 0
    turn: int = 0
    """The query's number, which gives each of a node's queries its own random draws."""

    @kernel
    def place(self) -> int:
        """The node's index in `functions` and `constraints`."""
        return max(self.number - self.first, 0)  # so that no index is tested for being negative

    @kernel
    def draw_key(self) -> int:
        """The key for this node's draws in this turn."""
        return subkey(subkey(self.key, self.number), self.turn)

    @kernel
    def value(self, x: Vector) -> float:
        """f_i(x), or in a ratio the numerator p_i(x)."""
        return self.functions.value(self.place(), x)

    @kernel
    def denominator(self, x: Vector) -> float:
        return self.functions.denominator(self.place(), x)

    @kernel
    def subgradient(self, x: Vector, out: Vector) -> None:
        """A subgradient of f_i, or a quasi-subgradient if it is only quasi-convex."""
        self.direction(x, divide(self.value(x), self.denominator(x)) if self.ratio else 0.0, out)

    @kernel
    def subgradient_at_query(self, heard: Vector, out: Vector) -> None:
        """`subgradient` at the query's first vector, for which earlier work may be reused."""
        if self.ratio:
            self.subgradient(heard, out)
        else:
            self.functions.announced_direction(self.place(), heard, out)

    @kernel
    def local_subgradient(self, x: Vector, step: int, out: Vector) -> None:
        """`subgradient` in one of a turn's local steps, each of which has its own minibatch."""
        self.subgradient(x, out)

    @kernel
    def direction(self, x: Vector, level: float, out: Vector) -> None:
        """In a ratio, a subgradient of p_i − level·q_i. Other functions ignore the level."""
        self.functions.direction(self.place(), x, level, out)


class MinibatchNode(Node):
    """A node that estimates its subgradients from as many rows as `chosen` has room for."""

    chosen: Integers
    taken: Bytes

    @kernel
    def subgradient_at_query(self, heard: Vector, out: Vector) -> None:
        self.local_subgradient(heard, 0, out)

    @kernel
    def direction(self, x: Vector, level: float, out: Vector) -> None:
        self.local_subgradient(x, 0, out)

    @outer_kernel
    def local_subgradient(self, x: Vector, step: int, out: Vector) -> None:
        place, chosen, taken = self.place(), self.chosen, self.taken
        rows = self.functions.starts[place + 1] - self.functions.starts[place]
        if rows <= len(chosen):
            self.functions.direction(place, x, 0.0, out)
            return
        key = subkey(self.draw_key(), step)
        for k in range(len(chosen)):  # Floyd's sampling without replacement
            last = rows - len(chosen) + k
            row = pick(key, k, last + 1)
            chosen[k] = last if taken[row] else row
            taken[chosen[k]] = 1
        for k in range(len(chosen)):
            taken[chosen[k]] = 0
        self.functions.minibatch(place, x, chosen, out)


class InexactNode(Node):
    """A node whose values are off by up to `value_error`, and which gives ε-subgradients."""

    pattern: Pattern
    noise_key: int
    value_error: float
    epsilon: float
    convex: bool
    heading: Vector
    displaced: Vector
    trial: Vector

    @kernel
    def noise_draw(self, purpose: int) -> int:
        return subkey(subkey(subkey(self.noise_key, purpose), self.number), self.turn)

    @kernel
    def value(self, x: Vector) -> float:
        error = self.value_error * self.pattern.number(self.noise_draw(0))
        return self.functions.value(self.place(), x) + error

    @kernel
    def subgradient_at_query(self, heard: Vector, out: Vector) -> None:
        self.subgradient(heard, out)

    @outer_kernel
    def direction(self, x: Vector, level: float, out: Vector) -> None:
        # For a ratio, the direction for the level f − ε is an ε-quasi-subgradient.
        self.functions.direction(self.place(), x, level - self.epsilon, out)
        if self.epsilon > 0 and not self.ratio:
            self.pattern.vector(self.noise_draw(1), out, self.heading)
            if normalize(self.heading):
                self.displace(self.place(), x, out)

    @kernel
    def displace(self, node: int, x: Vector, out: Vector) -> None:
        """Take the direction at points ever further along `heading`, while its error at x ≤ ε."""
        value, error = self.functions.value(node, x), 0.0
        reach = self.epsilon / 2 / (norm(out) or 1.0)
        for _ in range(_DOUBLINGS):
            copy(self.displaced, x)
            add_scaled(self.displaced, reach, self.heading)
            self.functions.direction(node, self.displaced, 0.0, self.trial)
            drop = value - self.functions.value(node, self.displaced)
            rise = reach * dot(self.trial, self.heading)
            if self.convex and drop + rise > self.epsilon:
                # The error is linear in the subgradient, so this combination's is exactly ε.
                weight = (self.epsilon - error) / (drop + rise - error)
                scale(out, 1 - weight)
                add_scaled(out, weight, self.trial)
                return
            if not (
                drop + rise <= self.epsilon if self.convex else drop <= self.epsilon and rise <= 0
            ):
                return
            copy(out, self.trial)
            error, reach = drop + rise, 2 * reach
