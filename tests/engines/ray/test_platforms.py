"""Machines without Ray, or with another Ray. None of these tests starts it."""

import ntpath
import os
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
from helpers import ROOT, absolute, own, refusal
from packaging.requirements import Requirement

import netopt
from netopt.engines.ray.joining import join
from netopt.engines.ray.releases import REQUIREMENT, mismatch

DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
ON_RAY = {"problem": own(absolute()), "run": {"engine": "ray"}}


def required(name, platform, machine):
    markers = {"sys_platform": platform, "platform_machine": machine}
    return [
        each.specifier
        for each in map(Requirement, DEPENDENCIES)
        if each.name == name and (not each.marker or each.marker.evaluate(markers))
    ]


@pytest.mark.parametrize(
    ("platform", "machine", "has_ray", "numba"),
    [
        ("linux", "x86_64", True, "0.68.1"),
        ("linux", "aarch64", True, "0.68.1"),
        ("darwin", "arm64", True, "0.68.1"),
        ("win32", "AMD64", True, "0.68.1"),
        ("darwin", "x86_64", False, "0.62.1"),
        ("linux", "ppc64le", False, "0.68.1"),
    ],
)
def test_each_platform_is_asked_for_what_it_has(platform, machine, has_ray, numba):
    assert required("ray", platform, machine) == [Requirement(REQUIREMENT).specifier] * has_ray
    assert [numba in versions for versions in required("numba", platform, machine)] == [True]


@pytest.mark.slow
def test_without_ray_the_flagship_says_what_to_set_and_then_runs(tmp_path):
    def run(*more):
        program = "import sys; sys.modules['ray'] = None; import netopt.__main__"
        scenario = ROOT / "scenarios/source-localization.toml"
        command = [sys.executable, "-c", program, "run", scenario, "--set=run.rounds=3", *more]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    refused = run()
    said = " ".join(refused.stderr.split())
    assert (refused.returncode, "Traceback" in said) == (2, False), said
    assert "Ray is not installed" in said
    assert "--set run.engine=local" in said
    done = run("--set", "run.engine=local")
    assert done.returncode == 0, done.stderr


@pytest.fixture
def ray(monkeypatch):
    """A stand-in that cannot be started."""
    ray = SimpleNamespace(__version__="2.61.0", is_initialized=lambda: False)
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return ray


def test_ray_is_not_started_where_home_is_ignored(ray, monkeypatch, tmp_path):
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setattr(os.path, "expanduser", ntpath.expanduser)
    error = refusal(ON_RAY)
    assert (error.key, "ignores HOME, as Windows does" in error.message) == ("run.engine", True)


def test_windows_joins_no_cluster(ray, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(netopt.ScenarioError, match="from Windows"):
        join(ray, "localhost:9")


@pytest.mark.parametrize("version", ["2.9.3", "2.55.1", "2.62.0", "3.0.0.dev0"])
def test_a_release_that_was_not_traced_is_not_started(ray, version):
    ray.__version__ = version
    with pytest.raises(netopt.RunError, match=f"Ray {version} is installed.*{REQUIREMENT}"):
        netopt.run(ON_RAY)


@pytest.mark.parametrize(
    ("cluster", "remedy"),
    [
        (("2.58.2", "3.11.7"), ": run `pip install ray==2.58.2` here."),
        (("2.61.0", "3.12.1"), ": install netopt under Python 3.12.1 here."),
        (("2.56.0", "3.12.1"), "Python 3.12.1 here, and run `pip install ray==2.56.0` here."),
        (("2.49.2", "3.11.7"), "restart the cluster with Ray 2.61.0, as netopt works with 2.56"),
    ],
)
def test_other_versions_get_a_remedy_that_netopt_allows(cluster, remedy):
    assert remedy in mismatch(cluster, ("2.61.0", "3.11.7"))
