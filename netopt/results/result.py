"""What runs, sweeps and plans return: the fields in `data`, with summaries and figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from netopt.results.costs import cost_table, has_aims
from netopt.results.curves import curve_table
from netopt.results.data import PlanData, RunData, SweepData
from netopt.results.states import has_radio
from netopt.results.view import traces_of, view_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from netopt.results.report.sheet import Target

Gaps: TypeAlias = float | str | Sequence[float | str] | None
Errors: TypeAlias = float | Sequence[float] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(RunData):
    """A run's summary and trace. Values are in the problem's own sign; a gap is a shortfall."""

    @property
    def links(self) -> pl.DataFrame:
        """The payload bits that each `sender` put on its link to each `receiver`; in a modelled
        network, also its messages, retries, losses and header bits. With a radio, also its
        transmissions and collisions, and a null `receiver` stands for the sender's broadcasts."""
        used = pl.col("bits") > 0
        if has_radio(self):  # a message may never get on the air
            used |= pl.col("messages") > 0
        return self._context.links.filter(used)

    @property
    def by_node(self) -> pl.DataFrame:
        """Each node's place and first route, what it sent, and its joules if those are modelled.
        With a radio, also its joules and seconds in each state, as `listen_joules`."""
        return self._context.nodes

    @property
    def timeline(self) -> pl.DataFrame | None:
        """With a radio, round 1 on the air: each `activity` of each `node`, with `start_seconds`
        and `end_seconds` from the start of that round.

        A frame sent is a "frame" if it arrived, and else a "collision" or a "lost frame". The
        others are "acknowledgement", "receive" and "access failure". If the round had too many, the
        last row is a "cut", at the time up to which the table is whole.
        """
        return self._context.timeline

    def plot(
        self,
        figure: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        per_node: bool | None = None,
        ax: "Target" = None,
    ) -> "Figure":
        """A Matplotlib figure: "convergence", "topology" or, where they apply, "error", "track",
        "field", "test_error", "path", "costs", "drain", and with a radio "timeline" and "energy".
        The default is "convergence", or in tracking "error". The other arguments are those of
        `SweepResult.plot`."""
        from netopt.results.report.figures import figure_named

        return figure_named(self, figure, ax, x=x, y=y, per_node=per_node)

    def _repr_html_(self) -> str:
        from netopt.results.report.page import notebook_view

        return notebook_view(self)

    @property
    def summary(self) -> dict[str, Any]:
        """Everything but the trace and the primal solution, as `--json` prints it."""
        return {f.name: as_json(getattr(self, f.name)) for f in fields(self) if f.repr}


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepResult(SweepData):
    """A sweep's tables of cells and of runs, and the curves and costs that its traces give."""

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        counts = {"cells": len(self.table), "runs": len(self.runs), "computed": self.computed}
        rest = {"axes": self.axes, "warnings": self.warnings, "folder": self.folder}
        costs = self.costs().to_dicts() if has_aims(self) else []
        return dict(as_json(counts | rest | {"table": self.table.to_dicts(), "costs": costs}))

    @property
    def traces(self) -> pl.DataFrame:
        """The thinned trace of every run. The column `run` is its row in `runs`."""
        return traces_of(self)

    def curves(
        self, x: str | None = None, y: str | None = None, *, per_node: bool | None = None
    ) -> pl.DataFrame:
        """The points of the figure "convergence": each cell's median `y` at each `x`, with the
        ends of its band."""
        return curve_table(self, view_of(self, x=x, y=y, per_node=per_node))

    def costs(
        self,
        gaps: Gaps = None,
        *,
        relative_gaps: Gaps = None,
        errors: Errors = None,
        per_node: bool | None = None,
        each_run: bool = False,
    ) -> pl.DataFrame:
        """What it cost to reach each gap or error and stay within it: a row for each of those and
        each cell, with medians over all its repeats, or with `each_run` a row for each run.

        A gap is a number, or a share of the optimum such as "0.1%". A run that misses it has an
        infinite cost. Without any, those of [sweep] are taken, or else round numbers.
        """
        view = view_of(
            self, gaps=gaps, relative_gaps=relative_gaps, errors=errors, per_node=per_node
        )
        return cost_table(self, view, each_run)

    def plot(
        self,
        figure: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        per_node: bool | None = None,
        gaps: Gaps = None,
        relative_gaps: Gaps = None,
        errors: Errors = None,
        ax: "Target" = None,
    ) -> "Figure":
        """A Matplotlib figure: each setting's "convergence" or "test_error", the "costs" of some
        gaps or errors, the "frontier" of all, the final "gap" or "error", or the "energy" or
        "time" taken.

        `x` is "bits", "bits_up", "bits_down", "rounds", "joules" or "seconds". `y` is "gap",
        "relative_gap", "value", "error", "error_from_optimum", "test_error", "best_gap" or
        "best_relative_gap". `per_node` divides bits and joules by the number of nodes. `ax` holds
        your own axes to draw on.

        The default figure is "costs" if gaps or errors are given, "convergence" if `x`, `y` or
        `per_node` is, and else "gap". In tracking it is "error", unless `y` is given.
        """
        from netopt.results.report.figures import figure_named

        aims = {"gaps": gaps, "relative_gaps": relative_gaps, "errors": errors}
        return figure_named(self, figure, ax, x=x, y=y, per_node=per_node, **aims)

    def _repr_html_(self) -> str:
        from netopt.results.report.page import notebook_view

        return notebook_view(self)


@dataclass(frozen=True, kw_only=True)
class Plan(PlanData):
    """The cheapest design that a search found for a target, and the plain choices beside it."""

    def plot(self, figure: str = "plan", *, ax: "Target" = None) -> "Figure":
        """A Matplotlib figure: the "plan" beside the plain choices or, where several costs are
        modelled, the "trade" between them. `ax` holds your own axes to draw on."""
        from netopt.results.report.figures import figure_named

        return figure_named(self, figure, ax)

    @property
    def summary(self) -> dict[str, Any]:
        """Everything but the scenario, as `--json` prints it."""
        return {
            f.name: as_json(getattr(self, f.name)) for f in fields(self) if f.name != "scenario"
        }

    def _repr_html_(self) -> str:
        from netopt.results.report.page import notebook_view

        return notebook_view(self)


def as_json(value: Any) -> Any:
    """Convert to JSON's types, with None for NaN and the infinities."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value
