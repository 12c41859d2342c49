"""Naming, on a sweep's figure, the invalid settings that it leaves out."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netopt.core.errors import listing
from netopt.results.data import SweepData
from netopt.results.repeats import valid_cells
from netopt.results.report.labels import cell_label
from netopt.results.report.sheet import Target
from netopt.results.report.style import literal


def _invalid_names(sweep: SweepData) -> list[str]:
    """Each cell's label, or just one of its values if no valid cell has that."""
    valid = valid_cells(sweep)
    kept = {axis: set(sweep.table.filter(valid)[axis]) for axis in sweep.axes}
    names = [
        cell_label(cell, [axis for axis in kept if cell[axis] not in kept[axis]][:1] or sweep.axes)
        for cell in sweep.table.filter(~valid).iter_rows(named=True)
    ]
    return [f"“{literal(name)}”" for name in dict.fromkeys(names)]


def naming_invalid(
    sweep: SweepData, drawing: Callable[..., Figure], ax: Target, **chosen: Any
) -> Figure:
    figure = drawing(ax, **chosen)
    if not (names := _invalid_names(sweep)):
        return figure
    note = f"Invalid, and not run: {listing(names, 4)}."
    if ax is None:
        figure.suptitle(textwrap.fill(note, int(figure.get_figwidth() * 15)), fontsize=8)
    elif legend := np.asarray(ax, dtype=object).ravel()[0].get_legend():
        legend.set_title(f"{legend.get_title().get_text()}\n{textwrap.fill(note, 32)}".strip())
    return figure
