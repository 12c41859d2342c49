"""The interface that an engine provides to the round loop. It is the same for every method."""

from typing import Protocol

from netopt.core.arrays import Vector
from netopt.network.protocol.network import Network


class TrueObjective(Protocol):
    def objective(self, x: Vector) -> float: ...

    def move_to(self, update: int) -> None:
        """Give the nodes the data of this update."""


class TrueMetrics(Protocol):
    def inspect(self, x: Vector) -> tuple[float, float]:
        """The violation and the primal value, as the method's probe measures them."""


class Backend(Protocol):
    """An engine's access to the nodes. It costs the center program bits, and the observer none."""

    @property
    def network(self) -> Network: ...

    @property
    def observer(self) -> TrueObjective: ...

    @property
    def inspector(self) -> TrueMetrics: ...

    def raise_fault(self) -> None:
        """Raise any error that compiled code has recorded, since it cannot raise itself."""

    def fetch_state(self) -> None:
        """Bring this process's copy of the nodes' state, and its ledger, up to date."""

    def send_state(self) -> None:
        """Replace the nodes' state by this process's copy."""

    def remote_saturations(self) -> int:
        """The number of coordinates that the uplink has clipped in other processes."""

    def compiling_seconds(self) -> float:
        """The time spent waiting for other processes to compile."""
