"""What a scenario must settle if its data change with time: its pace, and what it may not use."""

from dataclasses import replace

from netopt.analysis.assumptions import Assumptions
from netopt.core.errors import ScenarioError, count_of, under
from netopt.core.parts import forbid
from netopt.engines.updates import Updates
from netopt.network.links.model import NetworkModel
from netopt.problems import Problem
from netopt.scenario.loading import RunSettings

_TARGETS = "target_gap target_relative_gap target_error target_certificate target_violation optimum"


def updates_for(run: RunSettings, problem: Problem) -> Updates:
    with under("run"):
        if problem.times is None:
            forbid(run, "rounds_per_update warm_up", "while the data stand still")
            return Updates.of(0, 1)
        forbid(run, _TARGETS, "in tracking, where the optimum moves on and the run follows it")
        forbid(run, "period", "in tracking, where the data's times set the pace")
    count = min(len(problem.times), run.rounds // run.rounds_per_update)
    if not count:
        raise ScenarioError("is too few for one update. Raise it, or remove it.", "run.rounds")
    if run.warm_up >= count:
        raise ScenarioError(
            f"leaves none of the run's {count_of(count, 'update')}. Lower it.", "run.warm_up"
        )
    return Updates.of(len(problem.times), run.rounds_per_update)


def paced(model: NetworkModel | None, run: RunSettings, problem: Problem) -> NetworkModel | None:
    """The model with the period at which rounds keep up with the data."""
    times = problem.times
    if model is None or times is None or len(times) < 2 or not (model.timed or model.energy):
        return model
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    return replace(model, period=interval / run.rounds_per_update)


def check_method(assumptions: Assumptions) -> None:
    """Refuse what goes by the values or the points of earlier data."""
    method, traits, step = assumptions.method, assumptions.traits, assumptions.context.step
    if traits.certifies or traits.leaves_the_set or method.endings:
        raise method.unsupported(
            "data that stand still, since it builds on all its earlier rounds",
            'Use "fusion", or "gradient" for a smooth loss.',
        )
    if assumptions.averaged:
        raise ScenarioError(
            "would average over data that have since changed. Remove it.", "method.answer"
        )
    if step.uses_values:
        raise ScenarioError(
            'compares values, which change with the data. Use "auto" or "constant".', "step"
        )
    if getattr(method, "asynchronous", None):
        raise ScenarioError(
            "lets rounds overlap, and each must keep to its update's data. Remove it.",
            "method.asynchronous",
        )
