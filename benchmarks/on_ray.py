"""Ray against one process, one worker and bare calls. Rounds are timed by `seconds`, which leaves
out starting the actors."""

from loops import SPARSELY
from timing import compare, seconds, take_turns

import netopt
from netopt.engines.ray.actors import ActorCalls, in_pieces
from netopt.engines.ray.embedded import running_ray


def answering_actor():
    class Answering:  # defined here, so that it travels by value
        def answer(self, size, pieces):
            return in_pieces(bytes(size), pieces)

    return running_ray().remote(num_cpus=0)(Answering).remote()


def scenario_for(rows, nodes, rounds):
    return {
        "problem": {"kind": "regression", "loss": "logistic", "rows": rows, "dimension": 10},
        "network": {"nodes": nodes},
        "uplink": {"kind": "uniform", "level": 16},
        "run": {"rounds": rounds, "reference": False, "stall_rounds": 0, "engine": "ray"},
    }


LIGHT = scenario_for(10**6, 10**6, 200)
LIGHT["problem"] |= {"loss": "absolute"}
WIDE = scenario_for(2000, 2000, 300) | {"uplink": {"kind": "top-k", "k": 10, "feedback": True}}
WIDE["problem"] |= {"loss": "absolute", "dimension": 1000}


def per_round(scenario, keys):
    return lambda: 1e3 * (result := netopt.run(scenario, keys)).seconds / result.rounds


def heavy_rounds():
    scenario = scenario_for(4 * 10**6, 20, 60)
    measures = {
        f"{k} worker{'s' * (k > 1)}": per_round(scenario, SPARSELY | {"run.workers": k})
        for k in (1, 2)
    }
    compare("heavy rounds", take_turns(measures, 5), ["1 worker"], unit="ms a round")


def sweep():
    scenario = scenario_for(10**4, 100, 1500) | {"sweep": {"repeats": 12}}
    measures = {
        f"{k} worker{'s' * (k > 1)}": lambda k=k: seconds(
            lambda: netopt.sweep(scenario, {"run.workers": k})
        )
        for k in (1, 2)
    }
    compare("a sweep of 12 runs", take_turns(measures, 3), ["1 worker"], unit="seconds")


def bare_call(actors, size, calls):
    """A function that gives the ms of a call to so many actors, each answering so many bytes."""
    call = ActorCalls(running_ray(), [answering_actor() for _ in range(actors)])

    def bare():
        for _ in range(calls):
            call(dict.fromkeys(range(actors), size))

    return lambda: 1e3 * seconds(bare) / calls


def against_one_process():
    for title, scenario in {"10⁶ light nodes": LIGHT, "2000 × 1000, top-10": WIDE}.items():
        measures = {
            "in process": per_round(scenario, {"run.engine": "local"}),
            "2 workers": per_round(scenario, {"run.workers": 2}),
        }
        compare(title, take_turns(measures, 3), ["in process"], unit="ms a round")


def trivial_rounds():
    calls = 1000
    scenario = scenario_for(2, 2, calls)
    measures = {
        "bare call": bare_call(2, 5, calls),
        "netopt, every 100th round recorded": per_round(scenario, SPARSELY),
        "netopt, every round recorded": per_round(scenario, {}),
    }
    compare(
        "trivial work, 2 actors",
        take_turns(measures, 7),
        slower_than=["bare call"],
        unit="ms a round",
    )


def everything():
    heavy_rounds()
    sweep()
    trivial_rounds()
