"""Which figures a result has, and the options that each takes."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from matplotlib.figure import Figure

from netopt.core.errors import ScenarioError, suggestion
from netopt.results.costs import has_aims
from netopt.results.data import ResultData, RunData, SweepData
from netopt.results.report import convergence, reaching, sweeps
from netopt.results.report.canvas import without_glyph_warnings
from netopt.results.report.comparison import comparison_figure
from netopt.results.report.drain import drain_figure, has_energy
from netopt.results.report.energy import energy_figure
from netopt.results.report.path import has_path, path_figure
from netopt.results.report.sheet import Target
from netopt.results.report.timeline import has_timeline, timeline_figure
from netopt.results.report.topology import topology_figure
from netopt.results.states import has_radio
from netopt.results.view import View, has_traces, traces_of, view_of

_Data = TypeVar("_Data", RunData, SweepData)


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
_OF_SWEEPS: dict[str, _Kind[SweepData]] = {
    "convergence": _Kind(_viewed(comparison_figure), has_traces, "Convergence", _AXES),
    "test_error": _Kind(
        _viewed(comparison_figure, y="test_error"), _has_test_error, "Error on the test set", _COST
    ),
    "costs": _Kind(
        _viewed(reaching.costs_figure),
        has_aims,
        "Cost of each setting",
        (*_COST, "gaps", "relative_gaps"),
    ),
    "frontier": _Kind(
        _viewed(reaching.frontier_figure), has_aims, "The least cost of each accuracy", _AXES
    ),
    "gap": _Kind(sweeps.gap_figure, sweeps.has_numbers, "Final accuracy of each setting"),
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


def _plots(kinds: dict[str, _Kind[_Data]], result: _Data) -> dict[str, Plot]:
    return {
        name: Plot(kind.title, partial(kind.drawing, result), kind.options)
        for name, kind in kinds.items()
        if kind.applies(result)
    }


def figures_of(result: ResultData) -> dict[str, Plot]:
    """The figures that apply to a result, by name, the main one first. A plan has none."""
    if isinstance(result, RunData):
        return _plots(_OF_RUNS, result)
    if isinstance(result, SweepData):
        return _plots(_OF_SWEEPS | ({} if has_aims(result) else _WITHOUT_GAPS), result)
    return {}


def figure_named(result: ResultData, name: str, ax: Target, **chosen: Any) -> Figure:
    plots = figures_of(result)
    if isinstance(result, SweepData) and any(value is not None for value in chosen.values()):
        traces_of(result)  # which every option needs
    if name not in plots:
        if isinstance(result, SweepData) and name in ("convergence", "costs", "test_error"):
            view_of(result, y={"convergence": None, "costs": "gap"}.get(name, name))  # says why
        if isinstance(result, RunData) and name in ("timeline", "energy") and not has_radio(result):
            raise ScenarioError(f'The figure "{name}" needs a run with a [radio] table.')
        raise ScenarioError(f'This result has no figure "{name}". {suggestion(name, plots)}')
    if name == "frontier" and chosen.get("y") not in (None, "gap", "relative_gap"):
        raise ScenarioError('must be "gap" or "relative_gap" for the frontier.', "y")
    for key, value in chosen.items():
        if value is not None and key not in plots[name].options:
            takers = " or ".join(f'"{n}"' for n, plot in plots.items() if key in plot.options)
            advice = f"Remove it, or ask for {takers}." if takers else "Remove it."
            raise ScenarioError(f'has no effect on the figure "{name}". {advice}', key)
    return plots[name].draw(ax, **chosen)
