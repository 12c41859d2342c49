"""The cost of what the nodes agree on before round 1: a scaling, and a method's constants."""

from netopt.core.errors import under
from netopt.methods.base import MethodContext
from netopt.network.links.ledger import Ledger
from netopt.network.links.routing import Router
from netopt.network.links.setup import pay_setup

_NUMBER_BITS = 64


def pay_for_setup(context: MethodContext, ledger: Ledger, router: Router | None) -> None:
    """Each node sends its statistics, and computes S from their totals. Then, as they depend on S,
    it sends its parts of the constants that the method has read."""
    summing = bool(context.model and context.model.links.summing)
    statistics = context.scaling.statistics if context.scaling else 0
    exchanges = {"problem.scaling": statistics, "method.kind": len(context.constants.gathered)}
    for key, numbers in exchanges.items():
        if numbers:
            with under(key):
                pay_setup(ledger, router, _NUMBER_BITS * numbers, summing)
