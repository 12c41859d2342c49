"""The guard that CI runs the tests under, in a clone with and without ../shared."""

import json
import os
import shutil
import subprocess
import sys

import pytest


@pytest.fixture
def guard(offline, tmp_path):
    (tmp_path / "clone/.ci").mkdir(parents=True)
    return shutil.copy(offline, tmp_path / "clone/.ci")


def test_a_lone_clone_gets_a_network_of_its_own_with_loopback_alone(guard):
    program = "ip -json link && readlink /proc/self/ns/net && exit 7"
    done = subprocess.run([guard, "sh", "-c", program], capture_output=True, text=True)
    links, namespace = done.stdout.splitlines()
    assert [link["ifname"] for link in json.loads(links) if "UP" in link["flags"]] == ["lo"]
    assert namespace != os.readlink("/proc/self/ns/net")  # noqa: PTH115
    assert done.returncode == 7


def test_the_guard_in_shared_is_used_where_there_is_one(guard, tmp_path):
    (theirs := tmp_path / "shared/bin/loopback-only").parent.mkdir(parents=True)
    theirs.write_text(f"#!{sys.executable}\nimport sys\nprint(sys.argv[1:])\n")
    theirs.chmod(0o755)
    assert subprocess.check_output([guard, "echo", "a b"], text=True) == "['echo', 'a b']\n"
