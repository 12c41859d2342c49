"""The general and the specialized form of a kernel."""

import numpy as np
import pytest
from helpers import assert_same_bits, on_workers, to_the_end, uniform
from library import EVERY_CASE

import netopt
from netopt.core.arrays import Short
from netopt.engines import specializing
from netopt.engines.loop import Loop
from netopt.jit import Struct, cache, kernel, specialized
from netopt.jit.fragments import AllocationError
from netopt.network.protocol.noise import Noise
from netopt.simulation.running import Reporter, engine_for, finish_run, prepare

pytestmark = pytest.mark.compiled

QUICK = ("fusion-values",)


class Part(Struct, interface=True):
    calls: int = 0

    def apply(self, x: float) -> float:
        raise NotImplementedError


class Doubling(Part):
    @kernel
    def apply(self, x):
        self.calls += 1
        return 2 * int(x)  # of another type than the interface declares


class Adding(Part):
    terms: Short
    negated: bool

    @kernel
    def apply(self, x):
        for term in self.terms:
            x += -term if self.negated else term
        return x


class Allocating(Part):
    @kernel
    def apply(self, x):
        return np.full(3, x).sum()


class Holder(Struct):
    first: Part
    second: Part

    @kernel
    def chain(self, x):
        return self.second.apply(self.first.apply(x)) + self.first.calls


def test_one_general_kernel_serves_every_part_of_an_interface():
    three, minus_two = (Adding(terms=np.ones(k), negated=k == 2) for k in (3, 2))
    assert Holder(first=Doubling(), second=three).chain(5.0) == 14
    assert Holder(first=minus_two, second=Doubling()).chain(5.0) == 6
    with pytest.raises(AllocationError, match=r"Allocating\.apply"):
        Holder(first=three, second=Allocating()).chain(5.0)
    assert len(Holder.chain.compiled.signatures) == 1
    with specialized():
        assert Holder(first=minus_two, second=Doubling()).chain(5.0) == 6
    assert len(Holder.chain.compiled.signatures) == 2


@pytest.fixture
def unspecialized(monkeypatch, tmp_path):
    """No parts have been specialized before."""

    def entry(*arguments):
        made = cache.Entry(*arguments)
        made.path = tmp_path / made.path.name
        return made

    monkeypatch.setattr(specializing, "Entry", entry)
    monkeypatch.setattr(specializing, "_lost", specializing.defaultdict(float))


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in EVERY_CASE]
)
def test_changing_form_within_a_run_changes_no_bit(name, unspecialized):
    prepared = prepare(EVERY_CASE[name], None, Reporter())
    with engine_for(prepared, Reporter(), resumable=False) as center:
        center.advance(1)
        center.specializer.wanted = True
        result = finish_run(prepared, to_the_end(center), False)
    assert_same_bits(result, netopt.run(EVERY_CASE[name]))


@pytest.mark.slow
def test_workers_specialize_with_the_center(unspecialized):
    with specialized():
        result = on_workers(EVERY_CASE["lossy diana"], 2)
    assert_same_bits(result, netopt.run(EVERY_CASE["lossy diana"]))


def test_another_dimension_quantizer_set_or_step_needs_no_other_loop(unspecialized):
    scenario = {"problem": {"kind": "regression", "dimension": 3}, "uplink": uniform(8)}
    scenario["run"] = {"rounds": 3, "reference": False}
    netopt.run(scenario)
    compiled = len(Loop.advance.compiled.signatures)
    for keys in (
        {"problem.dimension": 11},
        {"uplink": {"kind": "top-k", "k": 1, "feedback": True}},
        {"constraint": {"kind": "ball", "radius": 1}},
        {"step": {"kind": "constant", "size": 0.1}},
    ):
        netopt.run(scenario, keys)
    assert len(Loop.advance.compiled.signatures) == compiled


@pytest.mark.parametrize(
    ("nodes", "batches", "wanted"),
    [
        (1000, [(0.1, 1000, 500)], False),  # short
        (1000, [(0.1, 1000, 10**9)], False),  # it may yet reach its target at once
        (1000, [(0.1, 1000, 10**6)] * 5, True),
        (1000, [(0.1, 1000, 0)] * 50, True),  # a sweep
        (20, [(0.1, 100, 10**4)] * 100, False),  # heavy nodes, whose work is the same either way
    ],
)
def test_a_run_is_specialized_when_that_pays(nodes, batches, wanted, unspecialized):
    loop = Noise()
    for batch in batches:
        specializing.Specializer(loop, nodes).add_batch(*batch)
    specializing._lost.clear()  # as in another process
    assert specializing.Specializer(loop, nodes).wanted == wanted
