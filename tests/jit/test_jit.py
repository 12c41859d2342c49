import os
import pickle
import pty
import subprocess
import sys

import numpy as np
import pytest

from netopt.jit.draws import key_for, normal, subkey, uniform
from netopt.jit.vectors import norm
from netopt.sets.ball import Ball

PROGRAM = """
import numpy as np
from netopt.jit import announcing_compilation
from netopt.sets.ball import Ball
x = np.array([3.0, 4.0])
with announcing_compilation(lambda: print("compiling")):
    Ball(center=np.zeros(2), radius=2.5).project(x)
print(x)
"""


def start(cache, program=PROGRAM):
    environment = os.environ | {"NETOPT_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_processes_that_start_together_compile_once_and_survive_a_damaged_cache(tmp_path):
    outputs = sorted(process.communicate()[0] for process in [start(tmp_path), start(tmp_path)])
    assert outputs == ["[1.5 2. ]\n", "compiling\n[1.5 2. ]\n"]
    for file in tmp_path.glob("*/*"):
        file.write_bytes(file.read_bytes()[:100])
    assert start(tmp_path).communicate()[0].endswith("[1.5 2. ]\n")


@pytest.mark.slow
def test_an_unusable_cache_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file").communicate()[0] == "compiling\n[1.5 2. ]\n"


def test_a_struct_keeps_its_arrays_and_pickles_its_numbers():
    ball = Ball(center=np.zeros(2), radius=1.0)
    with pytest.raises(AttributeError, match="fixed"):
        ball.center = np.ones(2)
    ball.radius = 2.0
    assert pickle.loads(pickle.dumps(ball)).violation(np.array([3.0, 4.0])) == 3


def test_draws_are_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]  # from seed 1234567
    assert [subkey(1234567, k) % 2**64 for k in range(3)] == published


def test_draws_have_their_distributions():
    from scipy.stats import kstest

    key = key_for("test", 0)
    assert kstest([uniform(key, k) for k in range(20_000)], "uniform").pvalue > 1e-3
    assert kstest([normal(subkey(key, k), 0) for k in range(20_000)], "norm").pvalue > 1e-3


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_norms_neither_overflow_nor_vanish(size):
    assert norm(np.array([3.0, 4.0]) * size) == pytest.approx(5 * size, rel=1e-15, abs=0)


def test_a_person_at_a_terminal_is_told_of_compiling(tmp_path):
    screen, terminal = pty.openpty()
    program = PROGRAM.replace('announcing_compilation(lambda: print("compiling"))', "np.errstate()")
    environment = os.environ | {"NETOPT_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, stderr=terminal, check=True)
    os.close(terminal)
    assert b"netopt: Compiling" in os.read(screen, 1000)
    os.close(screen)


@pytest.mark.slow
def test_a_damaged_block_is_compiled_again(tmp_path):
    assert start(tmp_path).wait() == 0
    for file in tmp_path.glob("*/*"):
        content = bytearray(file.read_bytes())
        # In the machine code, where the pickle around it stays sound.
        place = max(content.find(b"\x7fELF"), 0) + 200
        content[place : place + 512] = bytes(512)
        file.write_bytes(content)
    assert start(tmp_path).communicate()[0] == "compiling\n[1.5 2. ]\n"
    assert start(tmp_path).communicate()[0] == "[1.5 2. ]\n"


def test_a_full_disk_leaves_no_litter(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert start(tmp_path, full + PROGRAM).communicate()[0] == "compiling\n[1.5 2. ]\n"
    assert not list(tmp_path.glob("*/*"))


def test_a_user_without_a_home(tmp_path):
    homeless = """
import os, pwd
for name in ("HOME", "XDG_CACHE_HOME", "NETOPT_CACHE_DIR"):
    os.environ.pop(name, None)
pwd.getpwuid = {}.__getitem__
"""
    program = f"{homeless}os.environ['TMPDIR'] = '{tmp_path}'{PROGRAM}"
    assert start("", program).communicate()[0] == "compiling\n[1.5 2. ]\n"
    assert not list(tmp_path.iterdir())


OWN_STRUCT = """
import numpy as np
from netopt.jit import Struct, function, kernel
from netopt.sets.ball import Ball

def define(factor):
    class Own(Struct):
        ball: Ball

        @kernel
        def size(self):
            return self.ball.radius * factor * EDIT

    return Own(ball=Ball(center=np.zeros(2), radius=1.0))

@function
def shifted(x):
    return x + EDIT

print(define(1).size(), define(2).size(), shifted(1))
"""


@pytest.mark.slow
def test_code_from_outside_the_package_is_never_stale(tmp_path):
    outputs = [start(tmp_path, OWN_STRUCT.replace("EDIT", edit)).communicate()[0] for edit in "35"]
    assert outputs == ["3.0 6.0 4\n", "5.0 10.0 6\n"]
