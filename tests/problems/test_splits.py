import numpy as np
import pytest
from helpers import instance_of, points, refusal
from hypothesis import given
from hypothesis import strategies as st

import netopt
from netopt.problems.splits import apportion, by_label_shares

pytestmark = pytest.mark.filterwarnings("ignore::netopt.NetoptWarning")

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.standard_normal((120, 3)), RANDOM.choice([0, 1], 120, p=[0.7, 0.3])
PROBLEM = {"kind": "regression", "data": {"X": X, "y": Y}, "target": "y", "loss": "logistic"}
SPLITS = [
    {"placement": "shuffled"},
    {"placement": "sorted", "size_spread": 1},
    {"placement": "dirichlet", "concentration": 0.3},
    {"placement": "dirichlet", "concentration": 1e-300, "size_spread": 1e300},
    {"sizes": [1, 2, 3, 4, 5, 1e-9]},
]


def scenario_with(nodes=6, seed=0, **keys):
    tables = {"problem": PROBLEM | keys, "network": {"nodes": nodes}}
    return tables | {"seed": seed, "run": {"rounds": 3, "reference": False}}


def held(**keys):
    rows, starts, _ = instance_of(**scenario_with(**keys)).placement.partition
    return [part.tolist() for part in np.split(rows, starts[1:-1])]


@pytest.mark.parametrize("keys", SPLITS)
def test_a_split_deals_every_row_once_and_leaves_the_objective_alone(keys):
    parts = held(**keys)
    assert sorted(row for part in parts for row in part) == list(range(120))
    assert len(parts) == 6
    assert all(parts)
    assert parts == held(**keys)
    assert (parts == held(**keys, seed=1)) == ("sizes" in keys)
    split, plain = (netopt.run(scenario_with(l2=0.5, **k)) for k in (keys, {}))
    assert points(split) == pytest.approx(points(plain), rel=1e-12)
    assert split.final_value == pytest.approx(plain.final_value, rel=1e-12)
    table = split.by_node.filter("holds_data")
    assert table["rows"].to_list() == list(map(len, parts))
    assert table["rows_1"].to_list() == [Y[part].sum() for part in parts]
    assert split.by_node["rows_0"].sum() == (Y == 0).sum()


def test_sorting_is_stable_and_takes_the_sizes_given():
    order = sorted(range(120), key=lambda row: Y[row])
    assert held(nodes=3, placement="sorted", sizes=[7, 100, 13]) == [
        order[:7],
        order[7:107],
        order[107:],
    ]
    assert list(map(len, held(nodes=3, sizes=[0.5, 0.25, 0.25]))) == [60, 30, 30]


def test_real_targets_are_sorted_and_described_by_their_means():
    data = {"X": X, "y": (y := X[:, 0] ** 3)}
    result = netopt.run(scenario_with(data=data, loss="squared", placement="sorted"))
    means = result.by_node["mean_target"].drop_nulls().to_numpy()
    assert means == pytest.approx(np.sort(y).reshape(6, 20).mean(axis=1))


def test_a_split_overrides_the_nodes_that_the_data_name():
    keys = {"data": {"X": X, "y": Y, "site": np.arange(120) % 4}, "node": "site"}
    assert list(map(len, held(**keys, placement="shuffled"))) == [20] * 6
    assert refusal(scenario_with(**keys, size_spread=1)).key == "problem.size_spread"


@given(st.lists(st.floats(1e-30, 1), min_size=1, max_size=30), st.integers(0, 1000))
def test_apportioned_sizes_add_up_and_stay_near_their_quotas(weights, spare):
    total, weights = len(weights) + spare, np.array(weights)
    counts, quotas = apportion(total, weights), total * weights / weights.sum()
    assert counts.sum() == total
    assert counts.min() >= 1
    if quotas.min() >= 1:
        assert abs(counts - quotas).max() < 1


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=30))
def test_sizes_that_add_up_to_the_rows_are_met_exactly(sizes):
    assert apportion(sum(sizes), np.array(sizes) / max(sizes)).tolist() == sizes


def test_drawn_sizes_are_log_normal():
    problem = {"kind": "regression", "rows": 200_000, "dimension": 1, "size_spread": 0.8}
    starts = instance_of(problem=problem, network={"nodes": 1000}).placement.partition.starts
    assert np.log(np.diff(starts)).std() == pytest.approx(0.8, rel=0.08)


@pytest.mark.parametrize("concentration", [0.01, 1, 10, 1e6])
def test_label_shares_have_the_dirichlet_multinomial_variance(concentration):
    shares, size, nodes = np.array([0.5, 0.3, 0.2]), 50, 2000
    labels = np.repeat(np.arange(3), (shares * size * nodes).astype(int))
    rows = by_label_shares(labels, np.full(nodes, size), concentration, np.random.default_rng(0))
    found = (labels[rows].reshape(nodes, size, 1) == np.arange(3)).mean(axis=1).var(axis=0)
    expected = shares * (1 - shares) * (size + concentration) / (size * (1 + concentration))
    assert found == pytest.approx(expected, rel=0.12)


def test_a_sweep_gives_each_split_its_own_instance():
    scenario = scenario_with(placement="dirichlet", concentration=1)
    scenario["method"] = {"kind": "incremental"}  # whose iterates depend on the split
    axes = {"problem.concentration": [0.1, 100], "problem.sizes": [[1] * 6, [1, 2, 3, 4, 5, 6]]}
    found = netopt.sweep(scenario | {"sweep": axes}).runs["final_value"].to_list()
    assert len(set(found)) == 4
    assert found == [
        netopt.run(scenario, dict(zip(axes, (alpha, sizes), strict=True))).final_value
        for alpha in axes["problem.concentration"]
        for sizes in axes["problem.sizes"]
    ]


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"placement": "dirichlet"}, "concentration", "is missing"),
        ({"concentration": 1}, "concentration", "no effect"),
        ({"sizes": [1, 2]}, "sizes", "6 nodes"),
        ({"sizes": [1, 2, 3, 4, 5, 0]}, "sizes", "above 0"),
        ({"sizes": [1] * 6, "size_spread": 1}, "size_spread", "no effect"),
        ({"placement": "sorted", "nodes": 121}, "placement", "121 nodes"),
        (
            SPLITS[2] | {"loss": "squared", "data": {"X": X, "y": X[:, 0] ** 3}},
            "placement",
            "needs classes",
        ),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(keys, key, words):
    error = refusal(scenario_with(**keys))
    assert error.key == f"problem.{key}"
    assert words in error.message


@pytest.mark.parametrize("keys", [{"placement": "sorted"}, {"size_spread": 1}])
def test_other_problems_refuse_a_split(keys):
    assert "regression" in refusal({"problem": {"kind": "assignment", **keys}}).message
