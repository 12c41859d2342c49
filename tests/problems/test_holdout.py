"""Test sets: their errors against plain NumPy, their files, and that they change nothing else."""

import numpy as np
import openpyxl
import polars as pl
import pytest
from helpers import assert_same_bits, instance_of, on_workers, points, refusal
from scipy.sparse import csr_array

import netopt
from netopt.engines import trace

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(2, 1, (400, 40)) * (RANDOM.random((400, 40)) < 0.2)
Y = X @ RANDOM.standard_normal(40) + RANDOM.standard_normal(400)
TRAINING = "a,b,y\n1,0.5,no\n-1,2,yes\n3,-1,no\n0.5,4,yes\n2,1.5,no\n"


def scenario_with(loss="logistic", layout=np.asarray, test_layout=None, **keys):
    y = Y if loss == "squared" else np.sign(Y)
    data = {"X": layout(X[:100]), "y": y[:100]}
    test = {"X": (test_layout or layout)(X[100:]), "y": y[100:]}
    problem = {"kind": "regression", "data": data, "test_data": test, "target": "y", "loss": loss}
    return {
        "problem": problem | {"l2": 0.1} | keys,
        "network": {"nodes": 3},
        "step": {"kind": "constant", "size": 0.001},
        "run": {"rounds": 6, "reference": False},
    }


def expected_errors(result, loss):
    features = np.c_[X[100:], np.ones(300)][:, : result.dimension]
    predictions = points(result) @ features.T
    if loss == "squared":
        return np.sqrt(np.square(predictions - Y[100:]).mean(axis=1))
    return ((predictions > 0) != (Y[100:] > 0)).mean(axis=1)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"layout": csr_array, "scaling": "standard", "intercept": True},
        {"test_layout": csr_array, "scaling": "whiten", "intercept": True},
        {"layout": csr_array, "test_layout": np.asarray, "scaling": "standard"},
    ],
)
def test_each_row_has_its_points_error_and_the_run_is_unchanged(loss, keys):
    result = netopt.run(scenario := scenario_with(loss, **keys))
    errors = result.trace["test_error"]
    assert errors.to_numpy() == pytest.approx(expected_errors(result, loss), rel=1e-12)
    assert result.test_error == errors[-1] < errors[0]
    assert (result.test_error_kind, result.test_accuracy) == (
        ("root mean square error", None)
        if loss == "squared"
        else ("share misclassified", 1 - errors[-1])
    )
    without = netopt.run(scenario, {"problem.test_data": None})
    assert without.trace.equals(result.trace.drop("test_error"))
    assert (without.test_error, without.test_error_kind) == (None, None)


def test_the_error_is_of_the_averaged_answer_and_reaches_callbacks():
    steps = []
    scenario = scenario_with("squared") | {"method": {"kind": "fusion", "answer": "average"}}
    result = netopt.run(scenario, callback=steps.append)
    assert [step.test_error for step in steps] == result.trace["test_error"].to_list()[1:]
    final = np.sqrt(np.square(X[100:] @ result.final_point - Y[100:]).mean())
    assert result.test_error == pytest.approx(final)


def test_a_thinned_trace_without_points_keeps_the_errors(monkeypatch):
    whole = netopt.run(scenario := scenario_with("squared"), {"run.rounds": 21}).trace
    monkeypatch.setattr(trace, "MOST_ROWS", 4)
    monkeypatch.setattr(trace, "MOST_COORDINATES", 0)
    thinned = netopt.run(scenario, {"run.rounds": 21}).trace
    assert len(thinned) < 8
    assert thinned.equals(whole.drop("point")[thinned["round"]])


def test_workers_and_a_resumed_run_give_the_same_errors(tmp_path):
    problem = {"kind": "regression", "rows": 60, "dimension": 3, "test_share": 0.3}
    scenario = scenario_with() | {"problem": problem | {"scaling": "standard"}}
    whole = netopt.run(scenario)
    assert_same_bits(on_workers(scenario, 2), whole)
    netopt.run(scenario, {"run.rounds": 2}, out=tmp_path)
    assert_same_bits(netopt.resume(tmp_path, {"run.rounds": 6}), whole)
    assert_same_bits(netopt.load(tmp_path), whole)


def test_a_diverged_run_has_no_error():
    result = netopt.run(scenario_with("squared"), {"step.size": 1e100})
    assert (result.status, result.test_error) == ("diverged", None)


def held_out(seed=0, **keys):
    problem = scenario_with(test_data=None, test_share=0.25, **keys)["problem"]
    return instance_of(problem=problem, seed=seed).problem


def test_a_held_out_share_is_as_if_it_had_never_been_there():
    problem = held_out(loss="squared")
    held = np.isin(Y[:100], problem.test.targets)
    assert held.sum() == 25
    assert np.array_equal(problem.test.features, X[:100][held])
    assert np.array_equal(held_out(loss="squared").test.targets, problem.test.targets)
    assert not np.array_equal(held_out(1, loss="squared").test.targets, problem.test.targets)
    keys = {"loss": "squared", "scaling": "whiten", "intercept": True}
    data, test = ({"X": X[:100][rows], "y": Y[:100][rows]} for rows in (~held, held))
    shared, given = (
        netopt.run(scenario_with(**keys, **more), {"run.reference": True})
        for more in ({"test_data": None, "test_share": 0.25}, {"data": data, "test_data": test})
    )
    assert_same_bits(shared, given)


def test_each_class_and_each_named_node_keeps_a_training_row():
    data = {"X": X[:12], "y": ["rare"] + ["usual"] * 11, "site": list("abcdeeeeeeee")}
    for seed in range(10):
        problem = held_out(seed, data=data, node="site")
        assert problem.owners == list("abcde")
        assert np.diff(problem.components).tolist() == [1, 1, 1, 1, 5]


def test_generated_rows_still_reach_every_node():
    problem = {"kind": "regression", "dimension": 2, "test_share": 0.2}
    made = instance_of(problem=problem, network={"nodes": 40}).problem
    assert (len(made.targets), len(made.test.targets)) == (40, 10)


@pytest.fixture
def files(tmp_path):
    def scenario(training, test, **keys):
        for name, text in (("training", training), ("test", test)):
            (tmp_path / name).write_text(text)
        paths = {"path": str(tmp_path / "training"), "test_path": str(tmp_path / "test")}
        named = {} if ":" in training else {"target": "y"}
        problem = {"kind": "regression", "loss": "logistic", "l2": 1, **paths, **named, **keys}
        return {"problem": problem, "run": {"rounds": 1, "reference": False}}

    return scenario


@pytest.mark.parametrize(
    ("test", "warning"),
    [
        ("a,b,y\n1,2,yes\n3.5,4,no\n", None),
        ("Y;B;A\n yes ;2;1\nno;4;3,5\n", None),
        ("c,a,b,y\n7,1,2,yes\n9,3.5,4,no\n", "lack them: c"),
        ("a,b,y\n1,2,yes\n,1,no\n3.5,4,no\n5,5,NA\n", "skipped 2 rows"),
        ("1,2,yes\n3.5,4,no\n", "same order"),
    ],
)
def test_a_tables_columns_are_matched_by_name(files, test, warning):
    held = instance_of(**(scenario := files(TRAINING, test))).problem.test
    assert (held.features.tolist(), held.targets.tolist()) == ([[1, 2], [3.5, 4]], [1, -1])
    *others, last = netopt.run(scenario).warnings
    assert last == "The class no counts as −1, and yes as +1."
    assert [warning in other for other in others] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("training", "test", "rows"),
    [
        ("1 1:1 3:1\n2 2:1\n", "2 1:5\n1 2:7\n", [[5, 0, 0], [0, 7, 0]]),
        ("1 1:1 3:1\n2 2:1\n", "2 9:1 3:5\n1 4:7\n", [[0, 0, 5], [0, 0, 0]]),
        ("1 0:1 2:1\n2 1:1\n", "2 1:5\n1 2:7\n", [[0, 5, 0], [0, 0, 7]]),
    ],
)
def test_a_libsvm_test_set_takes_the_training_files_columns(files, training, test, rows):
    held = instance_of(**files(training, test)).problem.test
    assert (held.features.tolist(), held.targets.tolist()) == (rows, [1, -1])


def test_two_sheets_of_one_workbook_and_files_of_two_kinds(files, tmp_path):
    book, path = openpyxl.Workbook(), str(tmp_path / "both.xlsx")
    for name, text in (("fit", TRAINING), ("check", "b,a,y\n2,1,yes\n")):
        sheet = book.create_sheet(name)
        for line in text.split():
            sheet.append(line.split(","))
    book.save(path)
    scenario = files(TRAINING, "", path=path, test_path=path, sheet="fit")
    assert refusal(scenario).key == "problem.test_sheet"
    scenario["problem"]["test_sheet"] = "check"
    assert instance_of(**scenario).problem.test.features.tolist() == [[1, 2]]
    pl.DataFrame({"a": [1], "b": [2], "y": ["no"]}).write_parquet(path := tmp_path / "t.parquet")
    scenario = files(TRAINING, "", test_path=str(path), delimiter=",", header=True)
    assert instance_of(**scenario).problem.test.features.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("training", "test", "keys", "key", "words"),
    [
        (TRAINING, "a,y\n1,yes\n", {}, "test_path", 'no column "b"'),
        (TRAINING, "a,b,y\n1,2,yes.\n1,2,no\n", {}, "test_path", "lack, in 1 row: yes."),
        (TRAINING, "a,b,y\n1,2,no\n1,x,no\n", {}, "test_path", "line 3"),
        (TRAINING, "1,yes\n2,no\n", {}, "test_path", "cannot be matched"),
        (TRAINING, "1 1:2 2:1\n", {}, "test_path", "is a LIBSVM file"),
        ("a,y\n1,0\n5,1\n", "a,y\n1,no\n", {}, "test_path", "no numeric labels"),
        ("1 1:1\n0 2:1\n", "-1 1:1\n", {}, "test_path", "Theirs are 0, 1"),
        ("1 1:1\n0 2:1\n", "1 0:1\n", {}, "test_path", "index 0"),
        (TRAINING, TRAINING, {"test_share": 0.5}, "test_share", "with test_path"),
        (TRAINING, TRAINING, {"test_sheet": "1"}, "test_sheet", "no workbook"),
        (TRAINING, "", {"test_path": None, "test_share": 0.9}, "test_share", "too few"),
        ("1 1:1", "1 1:1", {"path": None, "dimension": 1}, "test_path", "without path"),
    ],
)
def test_a_test_set_that_does_not_fit_is_refused(files, training, test, keys, key, words):
    error = refusal(files(training, test, **keys))
    assert error.key == f"problem.{key}"
    assert words in error.message


def test_the_command_line_shows_the_error(command, tmp_path):
    (tmp_path / "fit.csv").write_text(TRAINING)
    (tmp_path / "check.csv").write_text("a,b,y\n5,0,no\n0,5,yes\n0,6,yes\n6,0,yes\n")
    (tmp_path / "s.toml").write_text(
        'problem = {kind = "regression", path = "fit.csv", test_path = "check.csv", target = "y", '
        'loss = "hinge", l2 = 1}\nrun = {rounds = 5, reference = false}'
    )
    assert "0.25, share misclassified (accuracy 75.00%)" in command("run", "s.toml").out
    assert "5 rows, 1 a node; 4 more in the test set" in command("check", "s.toml").out
