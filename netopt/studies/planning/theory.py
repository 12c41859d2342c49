"""The setting with which the a-priori bound guarantees a gap, as a baseline for plans."""

import bisect
import math
from dataclasses import replace
from typing import Any

from netopt.analysis.a_priori import Guarantee, a_priori_bound
from netopt.analysis.assumptions import Assumptions
from netopt.methods.steps.schedules import ConstantSettings
from netopt.quantizers.exact import ExactSettings
from netopt.quantizers.uniform import UniformSettings
from netopt.scenario.assembly import assumptions_for
from netopt.scenario.loading import Scenario
from netopt.studies.planning.codes import LEVELS
from netopt.studies.planning.design import LINKS
from netopt.studies.trials import SolvedInstance, trial, with_run

_MOST_ROUNDS = 10**15
_SAMPLE_ROUNDS = 200


def _best_constant(assumptions: Assumptions, rounds: int) -> tuple[float, Guarantee]:
    """The constant step that balances the bound's terms, and that bound."""
    direction_norm = 1.0 if assumptions.traits.normalized else assumptions.lipschitz
    e = assumptions.traits.lattice * math.sqrt(assumptions.problem.dimension)
    squared = assumptions.first_distance**2 / rounds + (e and e * (e + 2 * assumptions.diameter))
    size = math.sqrt(squared) / direction_norm if direction_norm else math.nan
    size = size if 0 < size < math.inf else 1.0  # the guarantee then says what is lacking
    return size, a_priori_bound(assumptions, rounds, (rounds * size, rounds * size * size))


def theory_setting(scenario: Scenario, solved: SolvedInstance, gap: float) -> dict[str, Any]:
    """The links, constant step and rounds that guarantee `gap`, with their estimated bits.

    Half the gap is allowed to the number of rounds, and a quarter to each link.
    """
    exact = ExactSettings()
    scenario = replace(scenario, uplink=exact, downlink=exact, step=ConstantSettings(size=1.0))

    def within(assumptions: Assumptions, rounds: int, allowed: float) -> bool:
        value = _best_constant(assumptions, rounds)[1].value
        return value is not None and value <= allowed

    assumptions = assumptions_for(scenario, *solved)
    if not within(assumptions, _MOST_ROUNDS, gap / 2):
        reason = _best_constant(assumptions, _MOST_ROUNDS)[1].unavailable
        return {"unavailable": reason or "No number of rounds brings the bound that low."}
    rounds = 1 + bisect.bisect_left(
        range(1, _MOST_ROUNDS), True, key=lambda k: within(assumptions, k, gap / 2)
    )
    for link, allowed in zip(LINKS, (0.75 * gap, gap), strict=True):
        choices = [replace(scenario, **{link: UniformSettings(level=q)}) for q in LEVELS]  # type: ignore[arg-type]
        first = bisect.bisect_left(
            choices, True, key=lambda s: within(assumptions_for(s, *solved), rounds, allowed)
        )
        scenario = choices[first] if first < len(choices) else scenario
    size = _best_constant(assumptions_for(scenario, *solved), rounds)[0]
    scenario = replace(scenario, step=ConstantSettings(size=size))
    sample = trial(with_run(scenario, rounds=min(rounds, _SAMPLE_ROUNDS), target_gap=None), solved)
    bits = None
    if sample.get("rounds"):
        once = sample["bits_setup"]
        bits = once + rounds * (sample["bits"] - once) / sample["rounds"]
    settings = {name: getattr(scenario, name).brief() for name in (*LINKS, "step")}
    return settings | {"rounds": rounds, "bits": bits}
