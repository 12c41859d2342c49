"""Which figures a result has, and the options that each takes."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from matplotlib.figure import Figure

from netopt.core.errors import ScenarioError, suggestion
from netopt.results.costs import has_aims
from netopt.results.data import PlanData, ResultData, RunData, SweepData
from netopt.results.quantities import ACCURACIES, quantity_in
from netopt.results.repeats import without_invalid
from netopt.results.report import convergence, errors, reaching, sweeps, trade
from netopt.results.report.canvas import without_glyph_warnings
from netopt.results.report.comparison import comparison_figure
from netopt.results.report.drain import drain_figure, has_energy
from netopt.results.report.energy import energy_figure
from netopt.results.report.field import field_figure, has_field
from netopt.results.report.invalid import naming_invalid
from netopt.results.report.path import has_path, path_figure
from netopt.results.report.plan_figures import has_trade, plan_figure, trade_figure
from netopt.results.report.sheet import Target
from netopt.results.report.timeline import has_timeline, timeline_figure
from netopt.results.report.topology import topology_figure
from netopt.results.report.track import has_track, track_figure
from netopt.results.states import has_radio
from netopt.results.view import NO_COSTS_IN_TRACKING, View, has_traces, traces_of, tracks, view_of

_Data = TypeVar("_Data", RunData, SweepData, PlanData)


class Plot(NamedTuple):
    """A figure of one result, not yet drawn."""

    title: str
    drawing: Callable[..., Figure]
    options: tuple[str, ...]

    def draw(self, ax: Target = None, **chosen: Any) -> Figure:
        """Draw it, with those of the chosen options that it takes."""
        taken = {k: v for k, v in chosen.items() if k in self.options and v is not None}
        with without_glyph_warnings():
            return self.drawing(ax, **taken)


class _Kind(NamedTuple, Generic[_Data]):
    drawing: Callable[..., Figure]
    applies: Callable[[_Data], bool]
    title: str
    options: tuple[str, ...] = ()


def _viewed(
    drawing: Callable[[SweepData, View, Target], Figure], **fixed: str
) -> Callable[..., Figure]:
    return lambda result, ax, **chosen: drawing(result, view_of(result, **chosen | fixed), ax)


def _has_test_error(result: SweepData) -> bool:
    return has_traces(result) and "test_error" in traces_of(result)


_COST, _AXES = ("x", "per_node"), ("x", "y", "per_node")
_OF_RUNS: dict[str, _Kind[RunData]] = {
    "convergence": _Kind(convergence.convergence_figure, lambda _: True, "Convergence", _AXES),
    "error": _Kind(
        partial(convergence.convergence_figure, y="error"), errors.has_errors, "Error", _COST
    ),
    "field": _Kind(field_figure, has_field, "The estimated field"),
    "test_error": _Kind(
        partial(convergence.convergence_figure, y="test_error"),
        lambda result: "test_error" in result.trace,
        "Error on the test set",
        _COST,
    ),
    "costs": _Kind(
        convergence.costs_figure,
        convergence.has_costs,
        "Accuracy against time and energy",
        ("y", "per_node"),
    ),
    "timeline": _Kind(timeline_figure, has_timeline, "Round 1 on the air"),
    "energy": _Kind(energy_figure, has_radio, "Each node's energy, by the state of its radio"),
    "drain": _Kind(drain_figure, has_energy, "Who drains first"),
    "topology": _Kind(topology_figure, lambda _: True, "Routes and their load"),
    "path": _Kind(path_figure, has_path, "The iterate's path"),
}
_OF_TRACKING_RUNS: dict[str, _Kind[RunData]] = {
    "error": _Kind(errors.tracking_figure, errors.has_errors, "Error over time", _COST),
    "track": _Kind(track_figure, has_track, "The track"),
    "field": _OF_RUNS["field"],
}
_OF_SWEEPS: dict[str, _Kind[SweepData]] = {
    "convergence": _Kind(_viewed(comparison_figure), has_traces, "Convergence", _AXES),
    "test_error": _Kind(
        _viewed(comparison_figure, y="test_error"), _has_test_error, "Error on the test set", _COST
    ),
    "costs": _Kind(
        _viewed(reaching.costs_figure),
        has_aims,
        "Cost of each setting",
        (*_COST, "gaps", "relative_gaps", "errors"),
    ),
    "frontier": _Kind(
        _viewed(reaching.frontier_figure), has_aims, "The least cost of each accuracy", _AXES
    ),
    "gap": _Kind(sweeps.gap_figure, sweeps.has_numbers, "Final accuracy of each setting"),
    "error": _Kind(trade.trade_figure, trade.has_errors, "Final error of each setting"),
    **{
        name: _Kind(
            partial(sweeps.cost_figure, column),
            partial(sweeps.has_column, column),
            f"{name.title()} of each setting",
        )
        for name, column in (("energy", "joules"), ("time", "simulated_seconds"))
    },
}
_WITHOUT_GAPS: dict[str, _Kind[SweepData]] = {
    "frontier": _Kind(sweeps.whole_runs_figure, sweeps.has_numbers, "Accuracy against bits")
}
_OF_TRACKING_SWEEPS: dict[str, _Kind[SweepData]] = {
    "error": _Kind(trade.trade_figure, trade.has_errors, "Each setting's error and cost", _COST),
    "convergence": _OF_SWEEPS["convergence"]._replace(title="Through the run"),
}
_OF_PLANS: dict[str, _Kind[PlanData]] = {
    "plan": _Kind(plan_figure, lambda _: True, "The plan and the plain choices"),
    "trade": _Kind(trade_figure, has_trade, "Bits, energy and time"),
}


def _plots(kinds: dict[str, _Kind[_Data]], result: _Data) -> dict[str, Plot]:
    return {
        name: Plot(kind.title, partial(kind.drawing, result), kind.options)
        for name, kind in kinds.items()
        if kind.applies(result)
    }


def figures_of(result: ResultData) -> dict[str, Plot]:
    """The figures that apply to a result, by name, the main one first."""
    if isinstance(result, RunData):
        first = {} if result.updates is None else _OF_TRACKING_RUNS
        return _plots(first | {n: kind for n, kind in _OF_RUNS.items() if n not in first}, result)
    if isinstance(result, SweepData):
        kinds = _OF_SWEEPS | ({} if has_aims(result) else _WITHOUT_GAPS)
        plots = _plots(_OF_TRACKING_SWEEPS if tracks(result) else kinds, without_invalid(result))
        return {
            name: plot._replace(drawing=partial(naming_invalid, result, plot.drawing))
            for name, plot in plots.items()
        }
    return _plots(_OF_PLANS, result)


def _default(result: ResultData, plots: dict[str, Plot], chosen: set[str]) -> str:
    """The first figure that takes the chosen options."""
    if isinstance(result, SweepData) and not tracks(result):
        return "costs" if chosen - set(_AXES) else "convergence" if chosen else "gap"
    taking = (name for name, plot in plots.items() if chosen <= set(plot.options))
    return next(taking, "convergence" if isinstance(result, RunData) else "costs")


def figure_named(result: ResultData, name: str | None, ax: Target, **chosen: Any) -> Figure:
    plots = figures_of(result)
    name = name or _default(result, plots, {k for k, v in chosen.items() if v is not None})
    if isinstance(result, SweepData) and any(value is not None for value in chosen.values()):
        traces_of(result)  # which every option needs
    if name not in plots:
        if isinstance(result, SweepData) and tracks(result) and name in ("costs", "frontier"):
            raise ScenarioError(NO_COSTS_IN_TRACKING)
        if isinstance(result, RunData) and name == "error":
            quantity_in(result.trace, ACCURACIES, name, "figure")  # says why
        if isinstance(result, SweepData) and name in ("convergence", "costs", "test_error"):
            view_of(result, y={"convergence": None, "costs": "gap"}.get(name, name))  # says why
        if isinstance(result, RunData) and name in ("timeline", "energy") and not has_radio(result):
            raise ScenarioError(f'The figure "{name}" needs a run with a [radio] table.')
        raise ScenarioError(f'This result has no figure "{name}". {suggestion(name, plots)}')
    if name == "frontier" and chosen.get("y") not in (None, "gap", "relative_gap", "error"):
        raise ScenarioError('must be "gap", "relative_gap" or "error" for the frontier.', "y")
    for key, value in chosen.items():
        if value is not None and key not in plots[name].options:
            takers = " or ".join(f'"{n}"' for n, plot in plots.items() if key in plot.options)
            advice = f"Remove it, or ask for {takers}." if takers else "Remove it."
            raise ScenarioError(f'has no effect on the figure "{name}". {advice}', key)
    return plots[name].draw(ax, **chosen)
