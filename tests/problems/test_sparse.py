"""A regression on SciPy's sparse matrices, against the same one on dense arrays."""

import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_bits, box, constant, instance_of, on_workers, points, refusal
from scipy import sparse

import netopt
from netopt.core.errors import collecting_warnings
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter, prepare

DRAW = np.random.default_rng(0)
X = DRAW.integers(1, 9, (24, 40)) * (DRAW.random((24, 40)) < 0.15) * 1.0
Y = DRAW.normal(size=24)


def scenario(features, extra=(), /, **keys):
    data = {"X": features, "y": Y, **dict(extra)}
    return {
        "problem": {"kind": "regression", "data": data, "target": "y", "loss": "huber"} | keys,
        "network": {"nodes": 3},
        "step": constant(1e-3),
        "run": {"rounds": 6},
    }


def problem_of(*data, **keys):
    return instance_of(**scenario(*data, **keys)).problem


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_every_format_and_type_is_read(form, kind, dtype):
    features = problem_of(getattr(sparse, f"{form}_{kind}")(X.astype(dtype))).features
    assert isinstance(features, sparse.csr_array)
    assert (features.dtype, features.has_canonical_format) == (float, True)
    assert (features.toarray() == X.astype(dtype)).all()


@pytest.mark.parametrize(("dtype", "total"), [(np.int8, 200), (float, 200), (bool, 1)])
def test_duplicates_add_up_and_the_users_matrix_is_left_alone(dtype, total):
    entries = np.array([100, 1, 100, 0]).astype(dtype), [39, 2, 39, 5], [0] + [4] * 24
    given = sparse.csr_array(entries, shape=X.shape)
    before = [part.tolist() for part in (given.data, given.indices, given.indptr)]
    features = problem_of(given).features
    assert (features.indices.tolist(), features.data.tolist()) == ([2, 39], [1, total])
    assert [part.tolist() for part in (given.data, given.indices, given.indptr)] == before


@pytest.mark.parametrize(
    "keys", [{}, {"features": ["x7", "age", *(f"X{j}" for j in range(40, 7, -1))]}, {"missing": 8}]
)
def test_columns_nodes_and_gaps_are_as_in_a_dense_table(keys):
    holed = X.copy()
    holed[3, 20] = holed[5, 0] = np.nan
    extra = {"age": np.r_[np.nan, Y[1:] ** 2], "site": ["3", "1", "2"] * 8, "note": ["a"] * 24}
    found = []
    for features in (holed, sparse.csr_array(holed)):
        with collecting_warnings() as warned:
            problem = problem_of(features, extra, node="site", intercept=True, **keys)
        rows = np.c_[problem.densified().features, problem.targets].tolist()
        found.append((rows, problem.names, problem.owners, problem.components.tolist(), warned))
    assert sparse.issparse(problem.features)
    assert found[0] == found[1]


def test_a_sparse_column_can_be_the_target_and_a_narrow_matrix_is_dense():
    problem = problem_of(sparse.csr_array(X[:, :32]), {"y": sparse.coo_array(Y)})
    assert (problem.features.tolist(), problem.targets.tolist()) == (X[:, :32].tolist(), list(Y))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"data": sparse.csr_array(X)}, "target apart"),
        ({"data": {"X": sparse.csr_array(X)}}, "target apart"),
        ({"data": {"X": sparse.csr_array(X[1:]), "y": Y}}, "23 rows in X, but 24 in y"),
        ({"data": {"X": sparse.csr_array(X * 1j), "y": Y}}, "Give real columns"),
        ({"data": {"X": sparse.csr_array(X), "X2": Y, "y": Y}}, 'two columns called "X2"'),
        ({"data": {"X": sparse.csr_array((24, 10**9)), "y": Y}}, "the limit is"),
        (
            {"data": {"X": sparse.coo_array(([np.inf], ([2], [4])), X.shape), "y": Y}},
            'inf in row 3 of column "X5"',
        ),
        ({"target": "X3"}, "a column of its own"),
        ({"features": ["X41"]}, 'no column "X41"'),
        ({"features": ["X1", "y"]}, "includes the target"),
        ({"missing": 0}, "most of a sparse matrix"),
        ({"kind": "estimate"}, "only a regression"),
        ({"data": {"X": sparse.eye_array(24, 6000), "y": Y}, "scaling": "whiten"}, '"standard"'),
    ],
)
def test_bad_input_is_refused_in_words(keys, words):
    assert words in str(refusal(scenario(sparse.csr_array(X), **keys)))


@pytest.mark.parametrize("scaling", ["none", "standard", "whiten"])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_run_is_that_on_dense_data(scaling, intercept):
    features = X.copy()
    features[:, 2], features[:, 3] = 0.0, 0.1
    features[:, 4] = Y**2 + 1e6 * (scaling != "none")
    bound = np.r_[np.ones(40), [np.inf] * intercept] if scaling != "whiten" else np.inf
    keys = {"scaling": scaling, "intercept": intercept, "l2": 0.5}
    tables = {"constraint": box(bound), "run": {"rounds": 6, "reference": False}}
    given = [scenario(form(features), **keys) | tables for form in (np.array, sparse.csr_array)]
    plain, found = map(netopt.run, given)
    assert points(found) == pytest.approx(points(plain), rel=1e-7, abs=1e-12)
    assert found.trace["value"].to_list() == pytest.approx(plain.trace["value"].to_list(), rel=1e-9)
    assert (found.warnings, found.bits_setup) == (plain.warnings, plain.bits_setup)


@pytest.mark.parametrize("centered", [False, True])
def test_scaled_rows_stay_sparse_and_have_the_same_lipschitz_bounds(centered):
    bounds = []
    for features in (X, sparse.csr_array(X)):
        made = instance_of(**scenario(features, loss="squared", scaling="standard", intercept=True))
        scaled = made.problem.scaled(axes_only=not centered)[0]
        bounds.append(scaled.lipschitz_bounds(made.placement.partition, np.arange(41.0), 2.0))
    assert scaled.features.nnz == np.count_nonzero(X) + 24
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-12)


def test_workers_and_a_resumed_run_give_the_same_bits(tmp_path):
    given = scenario(sparse.csr_array(X), scaling="standard", intercept=True, l2=1.0)
    whole = netopt.run(given)
    assert_same_bits(on_workers(given, 2), whole)
    netopt.run(given, {"run.rounds": 3}, out=tmp_path)
    assert netopt.load(tmp_path).rounds == 3
    again = {"run.rounds": 6, "problem.data": given["problem"]["data"]}
    assert_same_bits(netopt.resume(tmp_path, again), whole)


def test_a_sweep_tells_matrices_apart(tmp_path):
    tables = [scenario(sparse.csr_array(features), l2=1.0) for features in (X, X[:, ::-1], 2 * X)]
    given = [load(table).problem for table in tables]
    assert len(set(map(repr, given))) == 3
    assert repr(pickle.loads(pickle.dumps(given[0]))) == repr(given[0])
    axis = {"problem.data": [table["problem"]["data"] for table in tables]}
    swept = netopt.sweep(tables[0] | {"sweep": axis}, out=tmp_path)
    assert swept.runs["final_value"].to_list() == [netopt.run(t).final_value for t in tables]


def test_wide_data_take_no_square_matrix():
    wide = sparse.random_array((500, 23_000), density=2e-4, rng=np.random.default_rng(0))
    given = scenario(wide, {"y": np.resize(Y, 500)}, scaling="standard", l2=1.0)
    given |= {"constraint": box(1), "guarantee": {"distance": 9}}
    tracemalloc.start()
    try:
        found = prepare(given, None, Reporter())
        assert tracemalloc.get_traced_memory()[1] < 8e7  # the dense rows alone would take 9e7
    finally:
        tracemalloc.stop()
    assert found.assumptions.reference.value > 0
    ball = {"constraint": {"kind": "ball", "radius": 1}, "run": {"reference": False}}
    assert refusal(given | ball).key == "problem.scaling"


def test_the_certificate_of_a_wide_scaled_box_is_that_of_a_narrow_one(monkeypatch):
    given = scenario(sparse.csr_array(X), scaling="standard", l2=1.0) | {"constraint": box(0.1)}
    narrow = netopt.run(given)
    monkeypatch.setattr("netopt.analysis.certificate._MOST_AXES", 0)
    assert netopt.run(given).certificate == pytest.approx(narrow.certificate, rel=1e-9)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_norms_of_a_wide_scaling_are_bounded_from_above(monkeypatch, intercept):
    problem = problem_of(sparse.csr_array(X / 3), scaling="standard", intercept=intercept)
    scaling = problem.scaled(axes_only=False)[1]
    exact = np.array([np.linalg.norm(side, 2) for side in scaling.matrices(problem.dimension)])
    monkeypatch.setattr("netopt.problems.scaling._MOST_WHITENED", 0)
    ratios = scaling.norms(problem.dimension) / exact
    assert 1 - 1e-12 <= ratios.min() <= ratios.max() <= 2


def test_wide_data_are_advised_a_scaling_that_keeps_them_sparse():
    even = sparse.eye_array(24, 6000, format="csr") / 1000
    assert problem_of(even).scaling_advice(100) is None  # empty columns do not count
    uneven = sparse.diags_array(np.geomspace(1, 1e4, 24)) @ even
    assert 'scaling = "standard"' in problem_of(uneven).scaling_advice(100)
    assert problem_of(uneven, scaling="standard").scaling_advice(100) is None
