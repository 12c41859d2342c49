"""A sweep's curves, and the options of all figures."""

import numpy as np
import polars as pl
import pytest
from cases import CASES, regression
from helpers import constant, own
from matplotlib.figure import Figure

import netopt
from netopt.results.curves import _curve, _Line
from netopt.results.report.figures import figures_of

BASE = {"problem": regression("squared"), "network": {"nodes": 3}, "run": {"rounds": 12}}
DITHERED = {"uplink": {"kind": "dither", "level": 4}, "step": constant(0.01)}
MODELLED = {"links": {"latency": 1}, "energy": {"distance": 10}}


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_named_settings_have_their_own_tables_and_curves():
    variants = {
        "Long steps": {"step": constant(0.02), "run": {"rounds": 5}},
        "DIANA": {"method": {"kind": "diana"}, "uplink": {"kind": "qsgd"}, "step": constant(0.01)},
    }
    listed = [tables | {"label": label} for label, tables in variants.items()]
    sweep = netopt.sweep(BASE | {"sweep": {"variants": listed, "x": "bits_up", "per_node": True}})
    (axes,) = sweep.plot("convergence").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Uplink bits per node", "Relative gap")
    for line, (label, tables) in zip(axes.lines, variants.items(), strict=True):
        run = netopt.run(BASE | tables)
        assert line.get_label() == label
        assert np.array_equal(line.get_xdata(), run.trace["bits_up"][1:].to_numpy() / 3)
        np.testing.assert_allclose(line.get_ydata(), run.trace["final_gap"][1:] / run.optimum)
        best = sweep.curves("rounds", "best_gap").filter(variant=label)
        assert best["best_gap"].to_list() == run.trace["gap"].to_list()


def test_repeats_are_compared_at_equal_cost():
    sweep = netopt.sweep(BASE | DITHERED | {"sweep": {"repeats": 5}})
    traces = [netopt.run(BASE | DITHERED, {"run.repeat": k}).trace for k in range(5)]
    curve, ends = sweep.curves("bits_up", "gap"), [trace["bits_up"][-1] for trace in traces]
    assert len(set(ends)) > 1 and curve["bits_up"][-1] == np.median(ends)
    gaps = np.exp([np.interp(curve["bits_up"], t["bits_up"], t["final_gap"].log()) for t in traces])
    for name, summary in (("gap", np.median), ("gap_low", np.min), ("gap_high", np.max)):
        np.testing.assert_allclose(curve[name], summary(gaps, axis=0))
    assert "94% interval" in sweep.plot("convergence").legends[0].get_title().get_text()


def line(x, y, diverged=False):
    return _Line(np.array(x, float), np.array(y, float), diverged)


def test_runs_that_ended_or_diverged_stay_in_the_median():
    lines = [line([0, 1], [8, 1]), line([0, 2, 4], [8, 4, 2]), line([0, 2], [8, np.inf], True)]
    curve = _curve(lines, geometric=False)
    assert (curve.x.tolist(), curve.median.tolist()) == ([0, 1, 2, 4], [8, 6, 4, 2])
    assert curve.high.tolist() == [8, 8, np.inf, np.inf] and curve.diverged.tolist() == [2]


def test_silent_rounds_are_a_vertical_drop():
    curve = _curve([line([0, 1, 1, 1, 2], [9, 8, 6, 4, 3]), line([0, 2], [9, 3])], geometric=False)
    assert (curve.x.tolist(), curve.median.tolist()) == ([0, 1, 1, 2], [9, 7, 5, 3])


def test_no_setting_vanishes_from_a_figure():
    grid = {"step.size": [0.01, 1e30, -1], "repeats": 2}
    sweep = netopt.sweep(BASE | {"step": constant(0.01), "sweep": grid})
    for name in ("convergence", "frontier"):
        figure = sweep.plot(name)
        assert legend_of(figure)[:2] == ["step size 0.01", "step size 1e+30 (2 of 2 diverged)"]
        assert figure.get_suptitle() == "Invalid, and not run: “step size -1”."
    sweep.plot(ax=(own_axes := Figure().subplots()))
    assert "size -1" in own_axes.get_legend().get_title().get_text().replace("\n", " ")
    assert sweep.plot("convergence").axes[0].get_ylim()[1] < 1e6
    assert "2 diverged" in sweep.plot("costs").axes[0].texts[1].get_text()


def test_a_dozen_settings_differ_in_colour_and_marker_and_more_get_panels():
    grid = {"step.size": {"from": 0.001, "to": 0.012, "count": 12}}
    scenario = BASE | DITHERED | {"run": {"rounds": 2}}
    lines = netopt.sweep(scenario | {"sweep": grid}).plot("convergence").axes[0].lines
    assert len({ln.get_color() for ln in lines}) == len({ln.get_marker() for ln in lines}) == 12
    both = netopt.sweep(scenario | {"sweep": grid | {"uplink.kind": ["dither", "uniform"]}})
    panels = both.plot("convergence").axes
    assert [(p.get_title(), len(p.lines)) for p in panels] == [("dither", 12), ("uniform", 12)]
    assert len(both.plot("convergence", ax=Figure().subplots()).axes[0].lines) == 24


def test_every_figure_draws_on_the_users_axes_and_leaves_the_rest():
    run = netopt.run(CASES["lattice-max"] | MODELLED)
    sweep = netopt.sweep(BASE | MODELLED | {"sweep": {"seed": [1, 2]}})
    for result, names in (
        (run, "convergence costs drain topology path"),
        (sweep, "convergence costs frontier gap energy time"),
    ):
        for name in names.split():
            figure = Figure(figsize=(8, 3), layout="constrained")
            other, ax = figure.subplots(1, 2)
            assert result.plot(name, ax=ax) is figure
            assert ax.has_data() and ax.get_legend() and not other.has_data()
            assert figure.get_figheight() == 3 and figure.get_constrained_layout()
            assert not {"_", "."} & set(ax.get_xlabel() + ax.get_ylabel())
    pair = Figure().subplots(1, 2)
    run.plot(ax=pair)
    assert [ax.get_xlabel() for ax in pair] == ["Rounds", "Bits, both links"]


def test_a_run_takes_the_same_axes():
    run = netopt.run(BASE | MODELLED)
    (axes,) = run.plot(x="joules", y="relative_gap", per_node=True).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Joules per node", "Relative gap")
    x, y = axes.lines[0].get_data()
    assert (x[-1], y[-1]) == pytest.approx((run.joules / 3, run.final_relative_gap))


def test_the_test_error_is_tabulated_and_drawn():
    scenario = BASE | {"problem": regression("logistic") | {"test_share": 0.3, "l2": 1}}
    sweep = netopt.sweep(scenario | {"sweep": {"repeats": 3, "reseed": True}})
    runs = [netopt.run(scenario, {"seed": k}) for k in range(3)]
    errors = np.median([run.trace["test_error"] for run in runs], axis=0)
    assert sweep.table["test_error"][0] == errors[-1] and len(set(errors)) > 1
    for result, expected in ((sweep, errors), (runs[0], runs[0].trace["test_error"])):
        (axes,) = result.plot("test_error", x="rounds").axes
        assert axes.get_ylabel() == "Test error"
        assert np.array_equal(axes.lines[0].get_ydata(), expected)
        assert "test error" in result._repr_html_()


def test_without_an_optimum_curves_show_the_value(tmp_path):
    problem = own(lambda x: (x @ x, 2 * x), dimension=2)
    scenario = {"problem": problem, "run": {"rounds": 5, "start": 1}, "sweep": {"gaps": 1}}
    with pytest.warns(netopt.NetoptWarning, match=r"sweep\.gaps was not applied"):
        sweep = netopt.sweep(scenario, out=tmp_path)
    assert sweep.plot("convergence").axes[0].get_ylabel() == "Objective"
    assert all(plot.draw(x="rounds").axes for plot in figures_of(sweep).values())
    assert pl.read_parquet(tmp_path / "traces.parquet")["value"][0] == 2
    with pytest.raises(netopt.ScenarioError, match="needs the optimal value"):
        sweep.costs()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "bits_upp"}, 'Did you mean "bits_up"'),
        ({"x": "joules"}, r"Add \[radio\] or \[energy\]"),
        ({"y": "test_error"}, "test set"),
        ({"figure": "topology", "x": "bits"}, "no effect|no figure"),
        ({"ax": "left"}, "Matplotlib axes"),
        ({"ax": Figure().subplots(3)}, "holds 3 axes"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    for result in (netopt.run(BASE), netopt.sweep(BASE | {"sweep": {"repeats": 1}})):
        with pytest.raises(ValueError, match=message):
            result.plot(**options)
