import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from netopt.cli.main import main
from netopt.jit import interpreted

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")

# The tests already use every core. Those of helpers lift this limit.
os.environ["NETOPT_CORES"] = "1"


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the real data in ../shared, beside the checkout")
    return folder


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def offline():
    """The command that runs another with no network but loopback."""
    guard = Path(__file__).parents[1] / ".ci/offline"
    if subprocess.run([guard, "true"], capture_output=True).returncode:
        if os.environ.get("CI"):
            pytest.fail("CI must be able to make namespaces")
        pytest.skip("needs iproute2, and the right to make namespaces")
    return guard


@pytest.fixture(autouse=True)
def _compile_only_where_asked(request):
    """Each new combination of parts takes seconds to compile. Tests marked `compiled` show that the
    fused loops give the same bits; the others run the same kernels from Python."""
    if request.node.get_closest_marker("compiled"):
        yield
    else:
        with interpreted():
            yield


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `netopt` with the given arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capsys.readouterr())

    return run
