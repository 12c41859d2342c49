import pickle
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from cases import CASES
from helpers import ROOT, assert_same_bits, constant, own

import netopt

HOSTILE = "<script>$\\frac$</script>"


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_convergence_plot_draws_the_trace():
    result = netopt.run(CASES["fusion"], {"run.reference": True})
    lines = lines_of(result.plot())
    np.testing.assert_allclose(lines["each round"].get_ydata(), result.trace["final_gap"])
    np.testing.assert_allclose(lines["best so far, in hindsight"].get_ydata(), result.trace["gap"])
    assert lines["guarantee of the best"].get_ydata()[-1] == pytest.approx(result.guarantee)
    assert result.plot().axes[1].lines[0].get_xdata()[-1] == result.bits_up + result.bits_down
    with pytest.raises(ValueError, match="convergence, topology"):
        result.plot("path")


def test_link_loads_on_a_line():
    line = {"kind": "line", "nodes": 2, "center": 0}
    result = netopt.run(
        {
            "problem": {"kind": "assignment"},
            "network": line,
            "downlink": {"kind": "uniform", "level": 1, "bits": 8},
            "run": {"rounds": 1},
        }
    )
    assert sorted(result.links.rows()) == [
        ("0", "1", 64),
        ("1", "0", 512),
        ("1", "2", 32),
        ("2", "1", 256),
    ]
    assert sorted(result.plot("topology").axes[0].collections[1].get_array()) == [288, 576]


def test_a_result_can_be_pickled():
    result = netopt.run(CASES["shuffle"])
    copy = pickle.loads(pickle.dumps(result))
    assert_same_bits(result, copy)
    assert copy.links.equals(result.links)


def test_a_runs_report_is_self_contained_and_keeps_text_as_text(command):
    graph = nx.relabel_nodes(nx.wheel_graph(6), {1: HOSTILE})
    network = {"kind": "graph", "graph": graph, "unreachable": "drop"}
    graph.add_node("<b>lost</b>")
    result = netopt.run(CASES["lattice-max"] | {"network": network}, out="run")
    written = command("report", "run", "--json").json
    assert sorted(Path(file).name for file in written["figures"]) == [
        f"{name}.{form}"
        for name in ("convergence", "error", "path", "topology")
        for form in ("pdf", "png")
    ]
    page = Path(written["page"]).read_text()
    assert [source[:22] for source in re.findall(r'(?:src|href)="(.*?)"', page)] == [
        "data:image/png;base64,"
    ] * 4
    for text in (page, result._repr_html_()):
        assert "<script" not in text and "<b>lost" not in text and "&lt;b&gt;lost" in text
    assert_same_bits(result, netopt.load("run"))


def test_a_sweeps_report(command):
    steps = [constant(0.01) | {"label": HOSTILE}, constant(0.02) | {"label": "_hidden"}]
    sweep = {"uplink.level": [1, 64], "step": steps}
    result = netopt.sweep(CASES["fusion"] | {"run": {"rounds": 9}, "sweep": sweep}, out="sweep")
    assert command("report", "sweep").code == 0
    assert "&lt;script&gt;" in Path("sweep/report.html").read_text()
    np.testing.assert_allclose(
        lines_of(result.plot())[" _hidden"].get_ydata(), result.table["final_gap"][1::2]
    )
    assert result.plot().axes[0].get_ylabel() == "Final gap"
    frontier = lines_of(result.plot("frontier"))["frontier"].get_ydata()
    assert (np.diff(frontier) <= 0).all() and frontier[-1] == result.table[
        "final_relative_gap"
    ].min()


def test_runs_that_failed_or_diverged_have_reports(command):
    with pytest.raises(netopt.RunError):
        netopt.run({"problem": own(lambda x: 1 / 0, dimension=2)}, out="failed")
    blowing_up = {
        "problem": own(lambda x: (x @ x, 2 * x), dimension=2),
        "step": constant(99.0),
        "run": {"start": 1},
    }
    assert "diverged" in lines_of(netopt.run(blowing_up, out="diverged").plot())
    for name in ("failed", "diverged"):
        assert command("report", name).code == 0
        assert f'class="status {name}"' in Path(name, "report.html").read_text()


def test_a_folder_that_is_not_whole_is_refused(command):
    assert "no finished run" in command("report", ".").err
    netopt.run(CASES["shuffle"], out="run")
    Path("run/trace.parquet").write_bytes(b"PAR1")
    done = command("report", "run")
    assert (done.code, "damaged" in done.err) == (2, True)


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_folders_of_format_1_open_and_run_again(name):
    """These were written by the first release. Never regenerate them."""
    folder = ROOT / "tests/fixtures/format-1" / name
    stored = netopt.load(folder)
    assert stored.plot().axes
    if name == "run":
        again = netopt.run(folder)
        assert stored.summary.keys() <= again.summary.keys()
        assert again.trace.select("bits_up", "bits_down").equals(
            stored.trace.select("bits_up", "bits_down")
        )
        np.testing.assert_allclose(again.trace["value"], stored.trace["value"])
        np.testing.assert_allclose(again.trace["final_gap"], stored.trace["final_gap"], rtol=1e-6)
        assert again.final_relative_gap == pytest.approx(stored.final_relative_gap)
    else:
        again = netopt.sweep(folder)
        for name in ("gap", "final_gap", "final_gap_high", "final_relative_gap", "final_value"):
            np.testing.assert_allclose(again.table[name], stored.table[name], rtol=1e-6)
    assert stored._repr_html_()
