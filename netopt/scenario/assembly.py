"""Assembly of a validated scenario into a problem on its network, and a job for an engine."""

from dataclasses import dataclass, replace

import numpy as np

from netopt.analysis.a_priori import UnavailableError, lattice_step
from netopt.analysis.assumptions import Assumptions
from netopt.analysis.certificate import certificate_for
from netopt.analysis.error_gauge import ErrorGauge, gauge_for, minimizers_of
from netopt.analysis.reference import Reference, denominators_are_positive, solve_reference
from netopt.core.arrays import Vector, counters
from netopt.core.errors import ScenarioError, collecting_warnings, under, warn
from netopt.core.limits import check_size
from netopt.core.parts import vector
from netopt.engines.center import Job
from netopt.jit.draws import key_for
from netopt.methods import MethodContext, MethodSettings
from netopt.methods.compatibility import check_links
from netopt.methods.steps import StepSettings
from netopt.methods.steps.levels import PolyakSettings
from netopt.methods.steps.schedules import ConstantSettings, LatticeStepSettings
from netopt.methods.traits import Traits
from netopt.network.links.ledger import BitLedger, Ledger
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.links.settings import LinksSettings
from netopt.network.protocol.wiring import NodeSide, Wiring
from netopt.network.topology.placement import Placement, place, sites_of
from netopt.problems import Problem
from netopt.problems.estimand import Estimand
from netopt.problems.sensing.base import Sensing
from netopt.quantizers import QuantizerSettings
from netopt.quantizers.coder import Code
from netopt.scenario.loading import Scenario
from netopt.scenario.network_model import ledger_of, model_of, routes_for
from netopt.scenario.scaling import rescaled
from netopt.scenario.setup import pay_for_setup
from netopt.scenario.stopping import known, limits_for
from netopt.scenario.tracking import check_method, paced, updates_for
from netopt.sets import ConvexSet

UNSOLVED = Reference(0.0, None)
"""Stands in for the reference, so that a scenario can be checked before the slow solve."""


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem on its network and its set: what stays the same when links and methods vary."""

    placement: Placement
    feasible_set: ConvexSet

    @property
    def problem(self) -> Problem:
        return self.placement.problem


@dataclass(frozen=True)
class Prepared:
    """A scenario that has passed every check, ready to be run once."""

    scenario: Scenario
    instance: Instance
    assumptions: Assumptions
    job: Job
    warnings: list[str]
    bits_setup: int
    joules_setup: Vector | float
    """What each node spent before round 1, if the network is modelled."""
    seconds_setup: float
    estimand: Estimand | None
    """What `error` measures, if there is a truth or a minimizer to measure it from."""

    @property
    def placement(self) -> Placement:
        return self.assumptions.context.placement


def build_instance(scenario: Scenario) -> Instance:
    network, routes = scenario.network, None
    if not network.needs_size:
        routes = routes_for(scenario, network)
    with under("problem"):
        problem = scenario.problem.build(scenario.seed, sites_of(routes) if routes else None)
    if routes is None:
        sized = network.model_copy(update={"nodes": len(problem.components) - 1})
        routes = routes_for(scenario, sized)
        if scenario.problem.uses_network:
            problem = scenario.problem.build(scenario.seed, sites_of(routes))
    placement = place(problem, routes, scenario.problem, scenario.seed)
    feasible_set = _feasible_set(scenario, problem)
    if not denominators_are_positive(problem, feasible_set):
        raise ScenarioError(
            "lets a denominator of the problem reach zero. Narrow the set to where all are "
            "positive.",
            "constraint",
        )
    return Instance(placement, feasible_set)


def _feasible_set(scenario: Scenario, problem: Problem) -> ConvexSet:
    if scenario.constraint is None:
        return problem.domain
    with under("constraint"):
        feasible_set = scenario.constraint.build(problem.domain)
    if problem.domain_is_required and (feasible_set.bounds()[0] < problem.domain.bounds()[0]).any():
        warn(
            "The [constraint] takes the place of the problem's own domain and reaches outside it, "
            "to negative coordinates. The optimum is that of the set given."
        )
    return feasible_set


def start_of(scenario: Scenario, problem: Problem, feasible_set: ConvexSet) -> Vector:
    given = scenario.run.start
    start = np.zeros(problem.dimension) if problem.start is None else problem.start.copy()
    if given is not None:
        start = vector(given, problem.dimension, "run.start")
    wanted = start.copy()
    feasible_set.project(start)
    if given is not None and not np.allclose(start, wanted, rtol=1e-9, atol=0):
        warn("run.start lies outside the set, so the run starts at its projection.")
    return start


def reference_for(scenario: Scenario, instance: Instance) -> Reference | None:
    run, problem = scenario.run, instance.problem
    if run.optimum is not None:
        return Reference(problem.sign * run.optimum, None)
    if not run.reference:
        return None
    with collecting_warnings():  # this start is the solver's, which may not be the run's
        start = start_of(scenario, problem, instance.feasible_set)
    reference = solve_reference(problem, instance.feasible_set, start)
    point = None if reference is None else reference.point
    if point is not None and scenario.constraint is None and not problem.domain_is_required:
        lower, upper = problem.domain.bounds()
        if np.minimum(point - lower, upper - point).min() < 1e-6 * (upper - lower).max():
            warn(
                "The optimum lies on the edge of the default box. A wider [constraint] may hold "
                "a better one."
            )
    return reference


def assumptions_for(
    scenario: Scenario, instance: Instance, reference: Reference | None
) -> Assumptions:
    with under("noise"):
        scenario.noise.pattern(instance.problem.dimension)
    traits = _traits(scenario, instance.problem)
    placement, feasible_set = _distribute_constraints(instance, traits)
    model = paced(model_of(scenario), scenario.run, instance.problem)
    batch = scenario.method.minibatch
    context = MethodContext(
        placement=placement,
        feasible_set=feasible_set,
        start=start_of(scenario, instance.problem, feasible_set),
        step=scenario.step,
        uplink=scenario.uplink,
        downlink=scenario.downlink,
        noise=scenario.noise,
        seeds=(scenario.seed, scenario.run.repeat),
        model=model,
        missing_advice=model.missing_advice(scenario.run.stop_drained) if model else None,
        batch=batch if batch and batch < np.diff(placement.partition.starts).max() else 0,
    )
    assumptions = Assumptions(
        context=context,
        method=scenario.method,
        traits=traits,
        given=scenario.guarantee,
        reference=reference,
        averaged=_averages(scenario, traits),
    )
    assumptions = rescaled(assumptions)
    context = _for_method(assumptions.context, scenario.method)
    if instance.problem.times is not None:
        check_method(assumptions)
    context = replace(context, step=_step(assumptions))
    return replace(assumptions, context=_with_steady_step(context, traits))


def _traits(scenario: Scenario, problem: Problem) -> Traits:
    traits = scenario.method.traits(scenario.downlink)
    if not scenario.method.minibatch:
        return traits
    if not problem.has_minibatches:
        raise ScenarioError('applies only to the problem "regression". Remove it.', "method.batch")
    if scenario.noise.epsilon or scenario.noise.value:
        raise ScenarioError(
            "cannot be combined with noise.epsilon or noise.value. Remove one.", "method.batch"
        )
    return traits.with_minibatches()


def _for_method(context: MethodContext, method: MethodSettings) -> MethodContext:
    """The context with the method's own downlink, and with any ℓ₁ penalty that it takes apart."""
    context = replace(context, downlink=method.downlink_for(context.downlink, context.start))
    if not method.proximal or (split := context.problem.split_l1()) is None:
        return context
    placement = replace(context.placement, problem=split[0])
    return replace(context, placement=placement, l1_weights=split[1])


def _averages(scenario: Scenario, traits: Traits) -> bool:
    """Whether the loop must average the method's points."""
    answer, kind = scenario.method.answer, scenario.method.kind
    own = "average" if traits.leaves_the_set else "last"
    # A method's own test of convergence is on its own point.
    if answer not in (None, own) and (traits.leaves_the_set or scenario.method.endings):
        raise ScenarioError(
            f'is always "{own}" for the method "{kind}". Remove it.', "method.answer"
        )
    return answer not in (None, own)


def _distribute_constraints(instance: Instance, traits: Traits) -> tuple[Placement, ConvexSet]:
    """The nodes with the constraints that they hold, and the set that is left to the center."""
    placement, feasible_set, own = (
        instance.placement,
        instance.feasible_set,
        instance.problem.node_constraints(),
    )
    if own is not None and not traits.leaves_the_set:
        raise ScenarioError(
            "cannot meet this problem's constraints, which only the nodes can evaluate. Set "
            'method.kind = "random-projection".',
            "method.kind",
        )
    if own is None and traits.leaves_the_set:
        feasible_set, own = feasible_set.split() or (feasible_set, None)
    return placement if own is None else placement.with_constraints(own), feasible_set


def assemble(
    scenario: Scenario, instance: Instance, reference: Reference | None, warnings: list[str]
) -> Prepared:
    problem = instance.problem
    with collecting_warnings() as warned:
        updates = updates_for(scenario.run, problem)
        assumptions = assumptions_for(scenario, instance, reference)
        method = scenario.method.build(assumptions.context)
        side = method.node_side()
        check_links(scenario.method.kind, side, assumptions.context)
        ledger, router = ledger_of(assumptions.context, side)
        asks_values = scenario.step.uses_values or assumptions.traits.certifies
        asks_values = asks_values or any(phase.reply.numbers for phase in side.phases)
        if scenario.noise.value and problem.structure == "sum" and not asks_values:
            warn("noise.value has no effect, as this method and step ask for no values.")
        pay_for_setup(assumptions.context, ledger, router)
        # A lattice moves the start.
        assumptions = replace(
            assumptions, context=replace(assumptions.context, start=method.x.copy())
        )
        limits = limits_for(scenario.run, assumptions, ledger, updates)
        estimand = _estimand(scenario, problem, assumptions)
    recorded = estimand and (not estimand.costly or scenario.run.target_error is not None)
    job = Job(
        method=method,
        wiring=_wiring(scenario, assumptions, side, ledger),
        ledger=ledger,
        router=router,
        limits=limits,
        running_bound=assumptions.running_bound(),
        certificate=certificate_for(assumptions),
        averaged=assumptions.averaged,
        holdout=assumptions.problem.holdout(),
        gauge=gauge_for(estimand, assumptions) if estimand and recorded else ErrorGauge(),
        updates=updates,
    )
    warnings = list(dict.fromkeys(warnings + warned))
    setup: tuple[int, Vector | float, float] = ledger.bits_up + ledger.bits_down, 0.0, 0.0
    if isinstance(ledger, RoutedLedger):
        setup = setup[0], ledger.joules().copy(), ledger.now
    return Prepared(scenario, instance, assumptions, job, warnings, *setup, estimand)


def _estimand(scenario: Scenario, problem: Problem, assumptions: Assumptions) -> Estimand | None:
    estimand, wanted = problem.estimand(), scenario.run.target_error is not None
    if estimand is not None and (
        estimand.truth is not None or minimizers_of(assumptions) is not None
    ):
        return estimand
    if wanted and estimand is None:
        raise ScenarioError(
            "has no meaning for this problem, whose x estimates nothing in your units. Use "
            "run.target_gap.",
            "run.target_error",
        )
    if wanted and assumptions.reference is not UNSOLVED:
        raise ScenarioError(
            "needs the truth or a minimizer, and neither is known here. Give the truth, or leave "
            "the optimum to the reference solver.",
            "run.target_error",
        )
    return None


def _wiring(scenario: Scenario, assumptions: Assumptions, side: NodeSide, ledger: Ledger) -> Wiring:
    context, traits, problem = assumptions.context, assumptions.traits, assumptions.problem
    links = context.model.links if context.model else LinksSettings()
    return Wiring(
        count=context.nodes,
        dimension=problem.dimension,
        structure=problem.structure,
        node_side=side,
        data_starts=context.placement.partition.starts if side.state.by_data_row else counters(0),
        hops_up=ledger.hops_up if isinstance(ledger, BitLedger) else counters(0),
        uplink=_code(context, "uplink", side.slots_up),
        downlink=_code(context, "downlink", side.slots_down),
        missing=links.missing,
        summing=links.summing,
        noise=scenario.noise,
        seeds=context.seeds,
        batch=context.batch,
        convex=problem.convex,
        unit_directions=traits.normalized and (traits.stepwise or problem.structure == "max"),
        errors_measured=traits.errors_measured,
        updates=1 if problem.times is None else len(problem.times),
    )


def _code(context: MethodContext, link: str, slots: int) -> Code:
    length = len(context.start)
    with under(link):
        settings: QuantizerSettings = getattr(context, link).loaded()
        check_size("kind", context.nodes * slots, len(settings.first_state(length)))
        settings.build(length)  # raises if the settings are invalid
    return Code(settings=settings, length=length, key=key_for(link, *context.seeds))


def _with_steady_step(context: MethodContext, traits: Traits) -> MethodContext:
    """The context with 1/L as the default step of a plain method on a smooth sensing problem.

    There DoG would throw x metres off at each restart, as the gradients near the optimum are tiny.
    """
    plain = (traits.projects or traits.stepwise) and not traits.normalized
    chooses = plain and context.step.kind == "auto" and isinstance(context.problem, Sensing)
    if not (chooses and context.constants.known):
        return context
    # Stale replies act as a delay, under which the full step oscillates.
    share = 0.5 if context.model and context.model.links.missing == "last" else 1.0
    steady = replace(context, step=ConstantSettings(size=share / context.constants.smoothness()))
    steady.constants.gathered.update(context.constants.gathered)
    return steady


def _step(assumptions: Assumptions) -> StepSettings:
    """The step's settings, with the lattice step or Polyak's optimum filled in."""
    step, problem, reference = assumptions.context.step, assumptions.problem, assumptions.reference
    if isinstance(step, LatticeStepSettings):
        try:
            if not assumptions.traits.lattice:
                raise UnavailableError("The method has no lattice.")
            return ConstantSettings(size=lattice_step(assumptions))
        except UnavailableError as error:
            raise ScenarioError(
                f'v* is not known. {error} Or use step.kind = "constant".', "step.kind"
            ) from None
    if not isinstance(step, PolyakSettings):
        return step
    if step.optimum is not None:
        return step.model_copy(update={"optimum": problem.sign * step.optimum})
    warn("Polyak's step was told the reference optimum, which a real center would not know.")
    return step.model_copy(update={"optimum": known(reference, "step.kind").value})
