"""The PNG file of a run's or a sweep's folder: its main figure, drawn with less work."""

import io
from functools import partial
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from netopt.results.data import RunData, SweepData
from netopt.results.repeats import without_invalid
from netopt.results.report import errors, trade
from netopt.results.report.comparison import comparison_figure
from netopt.results.report.convergence import convergence_figure
from netopt.results.report.invalid import naming_invalid
from netopt.results.report.sheet import Sheet
from netopt.results.view import tracks, view_of


def preview_of(result: RunData | SweepData) -> bytes:
    if isinstance(result, RunData):
        over_time = result.updates is not None and errors.has_errors(result)
        return _png((errors.tracking_figure if over_time else convergence_figure)(result))
    valid = without_invalid(result)
    if tracks(valid) and trade.has_errors(valid):
        drawing = partial(trade.trade_figure, valid)
    else:
        drawing = partial(comparison_figure, valid, view_of(valid))
    return _png(naming_invalid(result, drawing, None))


def warm_up() -> None:
    """Have Matplotlib load its fonts and its parser of formulas, which the first figure needs."""
    sheet = Sheet()
    sheet.panels[0].set(yscale="log", ylim=(1e-7, 1e4))
    _png(sheet.figure)


def _png(figure: Any) -> bytes:
    FigureCanvasAgg(figure)  # so that labels are measured once, for the layout and the drawing
    for axes in figure.axes:
        _merge_minor_ticks(axes)
    # A figure that still has a layout engine is drawn twice when it is saved.
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(image := io.BytesIO(), format="png")
    return image.getvalue()


def _merge_minor_ticks(axes: Any) -> None:
    """Replace unlabelled minor ticks by the markers of one line. Each tick is five artists, and
    those of a logarithmic axis take half of the figure's time."""
    axis, (low, high) = axes.yaxis, axes.get_ylim()
    places, first = axis.get_minorticklocs(), axis.minorTicks[0]
    labelled = any(axis.get_minor_formatter().format_ticks(places))
    if labelled or first.tick2line.get_visible() or first.gridline.get_visible():
        return
    places = [place for place in places if low <= place <= high]
    marks = Line2D([0.0] * len(places), places, zorder=axis.get_zorder())
    marks.update_from(first.tick1line)
    marks.set_in_layout(False)
    axes.add_artist(marks).set_clip_on(False)
    axis.set_minor_locator(NullLocator())
