"""The containers' own commands, on hosts that share no files."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager

import polars as pl
import pytest
import yaml
from helpers import ROOT, assert_same_bits, eventually
from hosts import TOKEN, Site

import netopt
from netopt.engines.ray.machine import allocated_cpus
from netopt.files.checkpoints import checkpoints_in

pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.compiled]

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
HEAD, WORKER = SERVICES["head"]["command"], SERVICES["worker"]["command"]
HEALTH = SERVICES["head"]["healthcheck"]["test"][1:]
NETOPT = ["python", "-m", "netopt"]
SCENARIO = """
problem = { kind = "python", factory = "model.py:build", dimension = 2 }
network = { kind = "ring" }
uplink = { kind = "top-k", k = 1, feedback = true }
links = { delivery = 0.9 }
run = { rounds = 400, workers = 3, checkpoint_seconds = 0 }
"""
FILES = {
    "scenario.toml": SCENARIO,
    "points.csv": "1,2\n3,-1\n0,4\n-2,2\n5,5\n1,-3\n",
    "shapes.py": "def cone(c):\n    return lambda x: (abs(x - c).sum(), (x > c) * 2.0 - 1)\n",
    "model.py": "import pathlib, numpy, shapes\ndef build():\n"
    "    points = numpy.loadtxt(pathlib.Path(__file__).with_name('points.csv'), delimiter=',')\n"
    "    return [shapes.cone(point) for point in points]\n",
}

# Ray sends up to 100 kB with a call. Anything larger is fetched from the address of its node.
HEAVY = {
    "scenario.toml": SCENARIO.replace("rounds = 400", "rounds = 3, reference = false"),
    "model.py": "import numpy\ndef build():\n"
    "    readings = numpy.random.default_rng(0).normal(size=(6, 105_000, 2))\n"
    "    assert readings.nbytes > 10e6\n"
    "    return [lambda x, r=r: (abs(x - r).mean(), numpy.sign(x - r).mean(0) / 2)\n"
    "            for r in readings]\n",
}


@contextmanager
def hosts():
    if subprocess.run(
        ["unshare", "--net", "--pid", "--fork", "ip", "link"], capture_output=True
    ).returncode:
        if os.environ.get("CI"):
            pytest.fail("CI must be able to make namespaces")
        pytest.skip("needs root and iproute2, to make namespaces")
    with closing(Site()) as site:
        yield site


@pytest.fixture(scope="module")
def site():
    """As under Slurm: the workers are up before the head, and are allocated one CPU each."""
    with hosts() as site:
        head, *workers = map(site.add, ("head", "one", "two"))
        nodes = [
            host.start("env", "SLURM_CPUS_ON_NODE=1", *WORKER, stdout=subprocess.PIPE)
            for host in workers
        ]
        for node in nodes:
            assert node.stdout.readline().startswith("Waiting up to 300 s for the head")
        nodes.append(head.start(*HEAD, "--cpus", "1", stdout=subprocess.DEVNULL))

        def gone():
            return [node.args for node in nodes if node.poll() is not None]

        for host in (head, *workers):
            eventually(lambda host=host: gone() or host.run(*HEALTH).returncode == 0, 90)
        assert not gone()
        yield site


@pytest.fixture(scope="module")
def desk(site):
    """A machine that is no part of the cluster, and the only one that has the files."""
    host = site.add("desk")
    for name, text in FILES.items():
        host.path(name).write_text(text)
    return host


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return netopt.run(folder / "scenario.toml")


def on_the_cluster(*more):
    return [*NETOPT, "run", "scenario.toml", "--set", SERVICES["run"]["command"][-1], *more]


def fetched(host, name, tmp_path):
    return netopt.load(shutil.copytree(host.path(name), tmp_path / name))


@pytest.mark.slow
def test_three_hosts_give_the_in_process_trace(desk, undisturbed, tmp_path):
    done = desk.run(*on_the_cluster("--out", "spread"))
    assert done.returncode == 0, done.stderr
    result = fetched(desk, "spread", tmp_path)
    assert_same_bits(result, undisturbed)
    workers = sorted(
        (actor["host"], actor["nodes"]) for actor in result.actors if actor["role"] == "worker"
    )
    assert workers == [("head", 2), ("one", 2), ("two", 2)]
    assert "on two (10.77.0.3)" in " ".join(done.stdout.split())
    running = r"(?m)^[^Z].*(ray|python)"
    eventually(lambda: not re.search(running, desk.run("ps", "-eo", "s,args").stdout), 3)


@pytest.mark.slow
def test_ten_megabytes_reach_workers_that_started_before_a_debian_head(site, tmp_path):
    head = site.hosts["head"]
    assert head.run("getent", "ahostsv4", "head").stdout.startswith("127.0.1.1")
    for name, text in HEAVY.items():
        head.path(name).write_text(text)
        (tmp_path / name).write_text(text)
    done = head.run(*on_the_cluster("--out", "heavy"))
    assert done.returncode == 0, done.stderr
    result = fetched(head, "heavy", tmp_path)
    assert_same_bits(result, netopt.run(tmp_path / "scenario.toml"))
    assert {actor["address"] for actor in result.actors} == {f"10.77.0.{n}" for n in (1, 2, 3)}


@pytest.mark.slow
def test_workers_offer_their_allocation_and_not_their_machine(site):
    for name in ("one", "two"):
        processes = site.hosts[name].run("ps", "-ewwo", "args").stdout
        assert re.findall(r"--static_resource_list=\S*\bCPU,(\d+)", processes) == ["1"]


@pytest.mark.slow
def test_a_worker_with_the_wrong_token_does_not_wait(desk):
    done = desk.run(*WORKER, token="f" * 64, timeout=30)
    assert (done.returncode, "token is missing or was refused" in done.stderr) == (1, True)


@pytest.mark.slow
def test_a_head_that_advertises_loopback_is_refused_in_words():
    with hosts() as site:
        head, desk = site.add("head"), site.add("desk")
        for name, text in HEAVY.items():
            desk.path(name).write_text(text)
        node = head.start(*HEAD, "--ip=127.0.1.1", "--cpus=3", stdout=subprocess.PIPE)
        assert any("Ray runtime started" in line for line in node.stdout)
        for host, command in ((head, HEALTH), (desk, WORKER), (desk, on_the_cluster())):
            done = host.run(*command, timeout=30)
            said = " ".join(done.stderr.split())
            assert (done.returncode, "Traceback" in said) == (1, False), said
            assert re.search(r"head advertises the (loopback )?address 127.0.1.1.*--ip", said)


@pytest.mark.slow
def test_the_extras_of_ray_open_no_port():
    pytest.importorskip("aiohttp_cors", reason="needs ray[default], which `make test-lowest` has")
    with hosts() as site:
        head = site.add("head")
        head.start(*HEAD, stdout=subprocess.DEVNULL)
        eventually(lambda: head.run(*HEALTH).returncode == 0, 90)
        owners = set(re.findall(r"pid=(\d+)", head.run("ss", "-Hltnp").stdout))
        servers = head.run("ps", "-wwo", "args=", "-p", ",".join(owners)).stdout.splitlines()
    programs = {server.split()[0].rpartition("/")[2] for server in servers}
    assert programs == {"gcs_server", "raylet", "ray::RuntimeEnvAgent"}, servers


@pytest.mark.long
def test_workers_that_cannot_reach_each_other_are_refused_in_words(site, desk):
    site.hosts["one"].ip("route add prohibit 10.77.0.3")
    try:
        done = desk.run(*on_the_cluster("--json"), timeout=45)
    finally:
        site.hosts["one"].ip("route del prohibit 10.77.0.3")
    assert re.search(r"advertises .* where (one|two) cannot", json.loads(done.stdout)["reason"])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ([], "10.77.0.1"),
        (["address add 10.78.0.1/24 dev eth0"], "Give the one .* with --ip"),
        (
            [
                "link add second type veth peer third",
                "address add 10.78.0.1/24 dev second",
                "link set second up",
                "link set third up",
                "route add default dev second",
            ],
            "10.78.0.1",
        ),
        (["link set eth0 down"], "127.0.0.1"),
    ],
    ids=["one address", "two", "a default route", "no network"],
)
def test_the_address_of_a_head_whose_name_is_no_guide(changes, said):
    program = "from netopt.engines.ray.machine import head_address; print(head_address())"
    with hosts() as site:
        head = site.add("head")
        for change in changes:
            head.ip(change)
        done = head.run("python", "-c", program)
    assert re.search(said, done.stdout or done.stderr.splitlines()[-1])


@pytest.mark.parametrize(
    ("task", "node", "bound", "cpus"),
    [("", "", 2, None), ("", "8", 64, 8), ("4", "8", 64, 4), ("8", "2", 64, 2), ("", "8", 3, 3)],
)
def test_the_cpus_of_an_allocation(monkeypatch, task, node, bound, cpus):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", task)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", node)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(bound)))
    assert allocated_cpus() == cpus


@pytest.mark.slow
def test_a_worker_gives_up_on_a_head_that_never_comes(desk):
    done = desk.run(*WORKER[:-1], "head:6000", "--wait=1")
    assert done.returncode == 1
    assert "no head answered within 1 s (Connection refused)" in done.stderr


@pytest.mark.long
def test_a_sweep_by_ray_address_from_the_head(site, tmp_path):
    head = site.hosts["head"]
    text = """
    problem = { kind = "estimate", path = "readings.csv" }
    run = { rounds = 20 }
    sweep = { step = [{ kind = "auto" }, { kind = "constant", size = 0.1 }] }
    """
    for place in (head.path(""), tmp_path):
        shutil.copy(ROOT / "tests/fixtures/readings.csv", place)
        (place / "sweep.toml").write_text(text)
    done = head.run(
        "env",
        "RAY_ADDRESS=head:6379",
        *NETOPT,
        "sweep",
        "sweep.toml",
        "--set=run.engine=ray",
        "--out=swept",
    )
    assert done.returncode == 0, done.stderr
    assert pl.read_parquet(head.path("swept/table.parquet").read_bytes()).equals(
        netopt.sweep(tmp_path / "sweep.toml").table
    )


OTHER_VERSION = [
    "python",
    "-c",
    "import netopt.core.version as v; v.__version__ = '0.0'; import netopt.__main__",
]
OTHER_PYTHON = ["env", "PYTHONPATH=other"]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("command", "token", "words"),
    [
        (on_the_cluster(), None, "token is missing or was refused"),
        (on_the_cluster(), "f" * 64, "token is missing or was refused"),
        (on_the_cluster("--set=run.address=head:6000"), TOKEN, "Connection refused"),
        long(on_the_cluster("--set=run.address=10.77.0.99:6379"), TOKEN, "Could not join"),
        long(on_the_cluster("--set=run.address=localhost:7000"), TOKEN, "Could not join"),
        long(on_the_cluster("--set=run.workers=4"), TOKEN, "did not provide 4 × 1 CPUs"),
        long([*OTHER_VERSION, *on_the_cluster()[3:]], TOKEN, "and this one 0.0"),
        long([*OTHER_PYTHON, *on_the_cluster()], TOKEN, "same Ray and Python"),
    ],
    ids=["no token", "wrong token", "no head", "no host", "no Ray", "no CPUs", "netopt", "Ray"],
)
@pytest.mark.slow
def test_a_cluster_that_cannot_be_used_says_so_in_time(desk, command, token, words):
    desk.path("other").mkdir(exist_ok=True)
    desk.path("other/sitecustomize.py").write_text("import ray\nray.__version__ = '2.0.0'\n")
    if "localhost:7000" in command[-1]:
        desk.start(
            "python",
            "-c",
            "import socket, time; s = socket.create_server(('', 7000)); time.sleep(60)",
        )
    done = desk.run(*command, "--json", token=token, timeout=30)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert words in json.loads(done.stdout)["reason"]


@pytest.mark.parametrize(("name", "fate"), [long("two", "killed"), long("one", "cut off")])
def test_a_host_that_is_lost_in_mid_run_leaves_no_mark(
    site, desk, undisturbed, tmp_path, name, fate
):
    workers = sum(site.hosts[host].process.poll() is None for host in ("head", "one", "two"))
    driver = desk.start(
        *on_the_cluster("--out", name, f"--set=run.workers={workers}"), stdout=subprocess.DEVNULL
    )
    eventually(lambda: checkpoints_in(desk.path(name)) or driver.poll() is not None, 90)
    site.hosts[name].kill() if fate == "killed" else site.cut_off(name)
    assert not desk.path(f"{name}/summary.json").exists()
    assert driver.wait(150) == 0
    result = fetched(desk, name, tmp_path)
    assert_same_bits(result, undisturbed)
    assert name not in {actor["host"] for actor in result.actors}


def test_a_node_does_not_start_without_a_secret():
    environment = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}
    done = subprocess.run(
        [sys.executable, "-m", "netopt.cluster", "head", "--ip=127.0.0.1"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Set RAY_AUTH_TOKEN" in done.stderr) == (1, True)


def test_the_compose_file():
    if not shutil.which("docker-compose") and not os.environ.get("CI"):
        pytest.skip("needs docker-compose")

    def validated(token):
        command = ["docker-compose", "--profile", "run", "config"]
        return subprocess.run(
            command,
            cwd=ROOT,
            env=os.environ | {"RAY_AUTH_TOKEN": token, "WORKERS": "3"},
            capture_output=True,
            text=True,
        )

    assert "set it to a secret" in validated("").stderr
    services = yaml.safe_load(validated(TOKEN).stdout)["services"]
    assert services.keys() == {"head", "worker", "run"}
    for service in services.values():
        assert service["environment"]["RAY_AUTH_TOKEN"] == TOKEN
        assert "ports" not in service
        assert (service["image"], service["pull_policy"]) == ("netopt", "never")
    assert [name for name, service in services.items() if "build" in service] == ["head"]
    assert services["worker"]["scale"] == 3
    assert "\nUSER netopt\n" in (ROOT / "Dockerfile").read_text()
