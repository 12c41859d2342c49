"""Work that cannot finish, forks, files from later versions, and text that could do harm."""

import json
import shutil
import subprocess
import sys
import warnings

import polars as pl
import pytest
from helpers import ROOT, refusal

import netopt
from netopt.network.topology import networkx_generators

SMALL = {"problem": {"kind": "regression", "dimension": 2, "rows": 3}, "run": {"rounds": 3}}


@pytest.mark.parametrize(
    "links",
    [
        {"delivery": 1e-9, "retries": 10**9},
        {"delivery": 1e-9, "retries": "unlimited"},
        {"delivery": 0.5, "burst": 1e12, "retries": "unlimited"},
    ],
)
def test_retries_that_would_hardly_end_are_refused(links):
    assert refusal(SMALL | {"links": links}).key == "links.retries"


def test_a_hopeless_link_that_no_route_takes_does_no_harm(tmp_path):
    (tmp_path / "links").write_text("a b 1\nb c 1\na c 1e-9\n")
    network = {"kind": "file", "path": tmp_path / "links", "center": "a"}
    scenario = SMALL | {"network": network, "links": {"delivery": "weight", "retries": 10**9}}
    assert netopt.run(scenario, {"links.route": "transmissions"}).retries == 0
    assert refusal(scenario).key == "links.retries"


def generated(name, **arguments):
    return SMALL | {"network": {"kind": "networkx", "generator": name, "arguments": arguments}}


@pytest.mark.parametrize(
    "scenario",
    [
        generated("gnp_random_graph", n=10**6, p=1e-6),
        generated("barabasi_albert_graph", n=10**6, m=10**4),
        generated("watts_strogatz_graph", n=10**6, k=10**4, p=0.1),
        generated("ring_of_cliques", num_cliques=10**4, clique_size=10**4),
    ],
)
def test_a_huge_generator_is_refused_at_once(scenario):
    assert "would" in refusal(scenario).message


@pytest.mark.parametrize(
    ("seconds", "scenario"),
    [
        (60, generated("kneser_graph", n=60, k=30)),
        (1, generated("random_regular_graph", n=999, d=996)),
    ],
    ids=["memory", "time"],
)
def test_a_generator_whose_cost_is_not_foreseen_is_ended(monkeypatch, seconds, scenario):
    monkeypatch.setattr(networkx_generators, "_MOST_SECONDS", seconds)
    monkeypatch.setattr(networkx_generators, "_MOST_BYTES", 2**29)
    assert "had not finished" in refusal(scenario).message


def test_a_graph_is_the_same_whichever_process_draws_it(monkeypatch):
    scenario = generated("watts_strogatz_graph", n=30, k=4, p=0.5)
    here = netopt.run(scenario).links
    monkeypatch.setattr(networkx_generators, "_check_size", lambda *_: False)
    assert netopt.run(scenario).links.equals(here)


FORKING = f"""
import multiprocessing, netopt
from netopt.jit import interpreted

def rounds(_):
    with interpreted():
        return netopt.run({SMALL}, {{"run.reference": False}}).rounds

def in_a_pool():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.map_async(rounds, [0]).get(100))
        except netopt.RunError as error:
            print(error)

in_a_pool(), rounds(0), in_a_pool()
"""


def test_a_fork_works_before_any_run_and_is_refused_after_one():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    before, after = done.stdout.splitlines()
    assert (before, 'get_context("spawn")' in after) == ("[3]", True)


def from_later(file):
    if file.suffix == ".parquet":
        pl.read_parquet(file.read_bytes()).write_parquet(file, metadata={"netopt.format": "99"})
    elif file.suffix == ".json":
        file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    else:
        file.write_text(file.read_text().replace("format = 1", "format = 99"))


STORED = ROOT / "tests/fixtures/format-1"


@pytest.mark.parametrize("kind", ["resumable", "sweep", "plan"])
def test_any_file_of_a_later_format_is_refused(tmp_path, kind):
    names = [
        file.name
        for file in (STORED / kind).iterdir()
        if file.suffix in (".parquet", ".json", ".toml")
    ]
    assert len(names) > 1
    carry_on = {
        "resumable": netopt.resume,
        "sweep": lambda f: netopt.sweep(SMALL | {"sweep": {"repeats": 2}}, out=f),
    }
    for name in names:
        from_later((folder := shutil.copytree(STORED / kind, tmp_path / name)) / name)
        for reader in (netopt.load, carry_on.get(kind, netopt.load)):
            with pytest.raises(netopt.ScenarioError, match=f"{name} was written by a later"):
                reader(folder)


@pytest.mark.slow
def test_a_plans_folder_is_loaded_and_reported(tmp_path, command):
    made = netopt.plan(SMALL | {"run": {"rounds": 9}}, 0.5, instances=2, out=tmp_path / "new")
    loaded = netopt.load(tmp_path / "new")
    assert (loaded.summary, loaded.scenario) == (made.summary, made.scenario)
    for folder in (tmp_path / "new", shutil.copytree(STORED / "plan", tmp_path / "old")):
        bits = json.loads((folder / "plan.json").read_text())["chosen"]["bits"]
        assert command("report", folder).code == 0
        assert f"{bits:,.0f}" in (folder / "report.html").read_text()
        assert "holds a plan" in command("resume", folder).err


@pytest.mark.parametrize("words", [["run"], ["rnu", "x"], ["plan", "x"], ["check", "x", "--what"]])
def test_a_usage_error_heeds_json(command, words):
    done = command(*words, "--json")
    assert (done.code, done.json["status"]) == (2, "invalid")
    assert command(*words).out == ""


EVIL = "\x1b]0;title\x07\x9b2J"


@pytest.mark.parametrize(
    "words",
    [
        ["run"],
        ["check"],
        ["sweep"],
        ["check", "--set=network.center=x"],
        ["check", "--set=network.unreachable=error"],
    ],
    ids=range(5),
)
def test_control_characters_do_not_reach_the_terminal(command, tmp_path, words):
    links = [[f"a{EVIL}", f"b{EVIL}"], [f"c{EVIL}", "d"]]
    (tmp_path / "s.toml").write_text(
        f"""
        problem = {{ kind = "regression", dimension = 2 }}
        network = {{ kind = "graph", graph = {json.dumps(links)}, unreachable = "drop" }}
        energy = {{ distance = 1 }}
        run = {{ rounds = 2 }}
        sweep = {{ variants = [{{ label = {json.dumps(EVIL)} }}] }}
        """
    )
    done = command(words[0], "s.toml", *words[1:])
    assert r"\x1b]0;title" in done.out + done.err
    assert not set(done.out + done.err) & set("\x1b\x07\x9b")


@pytest.mark.slow
def test_a_missing_glyph_is_one_plain_warning(command, tmp_path):
    # No font has a character of this plane, which is not assigned.
    network = {"kind": "graph", "graph": [["東\U00090000", "b\x1b"], ["b\x1b", "c"]]}
    netopt.run(SMALL | {"network": network, "energy": {"distance": 1}}, out=tmp_path / "run")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        done = command("report", "run")
    assert (done.code, done.err.count("warning: No installed font")) == (0, 1)


def test_a_figure_shows_in_a_notebook_that_has_not_used_pyplot():
    assert netopt.run(SMALL).plot()._repr_png_().startswith(b"\x89PNG")
