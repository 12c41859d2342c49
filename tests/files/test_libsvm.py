"""Reading LIBSVM's format in bulk, and keeping it sparse."""

from pathlib import Path

import numpy as np
import pytest
from helpers import memory_to_refuse
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from netopt import ScenarioError
from netopt.files import libsvm


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(libsvm, "_CHARACTERS_AT_ONCE", 200)

    def written(text):
        (path := tmp_path / "rows.svm").write_text(text, encoding="utf-8")
        return path

    return written


def test_a_wide_file_is_read_as_written(write):
    draw = np.random.default_rng(0)
    X = sparse.random_array((60, 10**6), density=4e-6, format="csr", rng=draw)
    X.data *= 10.0 ** draw.integers(-300, 300, X.nnz)
    X, y = X[:, : X.indices.max() + 1], draw.normal(size=60)
    lines = []
    for row, label in enumerate(y.tolist()):
        entries = zip(X[[row]].indices + 1, X[[row]].data.tolist(), strict=True)
        words = [f"{index}:{value!r}" for index, value in entries][:: 1 if row % 2 else -1]
        gap = "\xa0" if row == 30 else " \t"[row % 2]
        lines.append(gap.join([f"{label:+}", *["qid:4"] * (row % 5 == 0), *words, "# 7:1\n"]))
    features, labels = libsvm.read_libsvm(write("\n".join(lines)))
    assert (features.has_canonical_format, (features != X).nnz) == (True, 0)
    assert labels.tolist() == y.tolist()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 2:1 5:1 2:3", "repeated or negative"),
        ("1 -2:1", "repeated or negative"),
        ("1 2:1e999", "NaN or infinity"),
        ("nan 2:1", "NaN or infinity"),
        ("1 2.0:1", "is not `label"),
        ("1,2 3:1", "is not `label"),
        ("1 2: 3", "is not `label"),
        ("1 2:3:4 5", "is not `label"),
        ("qid:1 2 3:1", "is not `label"),
    ],
)
def test_a_fault_is_reported_with_its_line(write, line, words):
    with pytest.raises(ScenarioError, match=f"line 151: .*{words}"):
        libsvm.read_libsvm(write("1 1:2 40:1\n\n# note\n" * 50 + f"{line}\n1 1:1\n"))


WORDS = [
    "1",
    "-2.",
    "+.5e1",
    "1:2",
    "3:-0",
    "02:1e-3",
    "qid:1",
    "#",
    ":",
    " ",
    " ",
    " ",
    "\t",
    "\n",
]


@given(st.lists(st.sampled_from(WORDS), max_size=7).map("".join))
def test_what_is_read_in_bulk_is_read_alike_line_by_line(ending):
    if rows := libsvm._in_bulk(text := f"1 9:1\n1 {ending}"):
        for part, other in zip(rows, libsvm._line_by_line(Path(), text, 1), strict=True):
            assert part.tolist() == other.tolist()


@pytest.mark.parametrize(
    ("columns", "kind"),
    [([32], np.ndarray), ([33], sparse.csr_array), (range(20, 34), np.ndarray)],
)
def test_narrow_or_full_data_are_dense(write, columns, kind):
    text = "1 " + " ".join(f"{column}:1" for column in columns)
    assert isinstance(libsvm.read_libsvm(write(text))[0], kind)


@pytest.mark.parametrize("index", [10**9, 10**30])
def test_a_huge_index_is_refused_before_it_takes_memory(write, index):
    assert memory_to_refuse(ScenarioError, libsvm.read_libsvm, write(f"1 {index}:1\n")) < 10**7
