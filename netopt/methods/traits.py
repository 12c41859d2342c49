"""The properties of a method that the theory and the stopping rules depend on."""

from typing import Literal, NamedTuple


class Traits(NamedTuple):
    """A method's properties. The defaults claim nothing. Its phases declare what it sends."""

    unproven: str | None = "This method has none for a finite run."
    """Why the guarantees of subgradient steps do not apply; None if they do."""
    certifies: bool = False
    """Whether it proves a bound of its own as it runs."""
    errors_measured: bool = False
    """Whether a round asks each node once for a subgradient, so that its error can be measured."""
    linearizes: bool = False
    """Whether its `direction` is the subgradient that it heard at x, as a certificate needs."""
    projects: bool = False
    """Whether a round moves x to P(x − α·direction)."""
    normalized: bool = False
    """Whether it steps along directions of unit length."""
    lattice: float = 0.0
    """The spacing of a lattice that x is rounded to."""
    order: str | None = None
    """In an incremental method, the order of the nodes."""
    token: bool = False
    """Whether x itself crosses the uplink between sub-steps, and is quantized there."""
    projects_late: bool = False
    """Whether sub-steps can leave the set, as only a round's end is projected."""
    leaves_the_set: bool = False
    """Whether nodes hold constraints, which x then meets only in the limit."""
    random: bool = False
    """Whether it makes random draws, apart from its order."""
    memoryless: bool = False
    """Whether x is its only state, so that a run has stalled if x does not move."""
    geometry: Literal["any", "axes", "fixed"] = "any"
    """The changes of variables that it can work in: all, those that keep the axes, or none."""

    def with_minibatches(self) -> "Traits":
        return self._replace(
            unproven="Minibatches are outside the theory.",
            errors_measured=False,
            linearizes=False,
            random=True,
            memoryless=False,
        )

    @property
    def draws(self) -> bool:
        return self.random or self.order in ("shuffle", "random", "walk")

    @property
    def stepwise(self) -> bool:
        return self.order is not None

    @property
    def each_node_once(self) -> bool:
        return self.order not in ("random", "walk")


SUBGRADIENT_STEPS = Traits(unproven=None, errors_measured=True, memoryless=True)
"""The traits of a plain subgradient method, to which the guarantees apply."""
