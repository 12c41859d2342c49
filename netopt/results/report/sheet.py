"""Where a figure is drawn: on a new figure of netopt's, or on the user's own axes."""

import textwrap
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netopt.core.errors import ScenarioError, count_of
from netopt.results.report.canvas import NotebookFigure

Target: TypeAlias = Axes | Iterable[Axes] | None
"""The argument `ax` of a plot."""


class Sheet:
    """A figure's panels and its legend. On the user's axes, nothing else in their figure changes.

    Given fewer axes than the figure has panels, only the first panels are drawn.
    """

    def __init__(
        self,
        ax: Target = None,
        panels: int = 1,
        width: float = 4.7,
        height: float = 3.5,
        columns: int | None = None,
        heights: list[float] | None = None,
    ) -> None:
        self.own = ax is None
        self.figure: Figure
        self.panels: list[Any]
        if ax is not None:
            self.panels = _checked(ax, panels)
            self.figure = self.panels[0].figure.figure  # the whole, if that is a subfigure
            return
        columns = min(columns or panels, panels)
        rows = -(-panels // columns)
        # It belongs to no pyplot window, and so needs no display.
        size = width * columns, height * (sum(heights) if heights else rows)
        self.figure = NotebookFigure(figsize=size, dpi=150, layout="constrained")
        grid = self.figure.add_gridspec(rows, columns, height_ratios=heights)
        self.panels = [self.figure.add_subplot(grid[k]) for k in range(panels)]
        for panel in self.panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(alpha=0.25, linewidth=0.6)
            panel.tick_params(labelsize=9)

    def finish(self, handles: list[Any], columns: int = 4, note: str = "") -> Figure:
        """Add the legend, headed by a note. On netopt's figure it goes below, and hides no data."""
        figure, letters = self.figure, int(self.figure.get_figwidth() * 14)
        title = textwrap.fill(note, letters + 10 if self.own else 32)
        if not handles:
            return figure
        if not self.own:
            self.panels[0].legend(
                handles=handles, title=title, fontsize=7.5, title_fontsize=6.5, framealpha=0.5
            )
            return figure
        widths = np.array([len(handle.get_label()) + 7 for handle in handles])
        while (
            columns > 1 and sum(w.max(initial=0) for w in np.array_split(widths, columns)) > letters
        ):
            columns -= 1
        lines = -(-len(handles) // columns) + len(title.splitlines())
        figure.set_figheight(figure.get_figheight() + 0.2 * lines)
        figure.legend(
            handles=handles,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
            title=title,
            title_fontsize=8,
        )
        return figure


def _checked(ax: Target, most: int) -> list[Any]:
    given = list(np.asarray(ax, dtype=object).ravel())
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise ScenarioError(f"must be Matplotlib axes, or a list of them, not {ax!r:.60}.", "ax")
    if len(given) > most:
        raise ScenarioError(
            f"holds {len(given)} axes, and this figure has {count_of(most, 'panel')}.", "ax"
        )
    return given
