"""Reading a regression's training rows and its test set, and holding out a share of the rows."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from netopt.core.arrays import Integers, Vector, offsets
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.core.matrices import DataMatrix, compact
from netopt.core.parts import Fraction, InputFile, Name, forbid, require
from netopt.files.binary import binary_format
from netopt.files.columns import Table
from netopt.files.faults import fault
from netopt.files.libsvm import is_libsvm, read_indexed
from netopt.files.sparse_tables import SparseTable, given_table
from netopt.files.tables import TableSource
from netopt.problems.base import one_row_each
from netopt.problems.labels import Labels, holds_text, is_text, text_labels
from netopt.problems.rows import grouping

TABLE_KEYS = "target features node delimiter decimal header sheet missing test_sheet"


class Dataset(NamedTuple):
    """A regression's rows, sorted by component, and the features' names if they have any."""

    features: DataMatrix
    targets: Labels
    components: Integers
    owners: list[str] | None = None
    names: list[str] | None = None
    true_coefficients: Vector | None = None
    """Those that generated the targets."""


def plain_dataset(features: DataMatrix, targets: Labels) -> Dataset:
    return Dataset(features, targets, one_row_each(len(targets)))


class _Source(NamedTuple):
    """A table and the sparse columns beside it, which are numbered after its own."""

    table: Table
    sparse: SparseTable | None

    @property
    def names(self) -> list[str]:
        return [*self.table.names, *(self.sparse.names if self.sparse else ())]

    def find_all(self, names: list[str], key: str) -> list[int]:
        if self.sparse:
            return self.sparse.find_all(names, self.table, key)
        counts = Counter(self.names)
        exact = {name: column for column, name in enumerate(self.names) if counts[name] == 1}
        return [exact[name] if name in exact else self.table.find(name, key) for name in names]

    def rows(self, features: list[int], target: int, node: int | None, as_text: bool) -> Dataset:
        """The complete rows, grouped by node."""
        table, numeric = self.table, features if as_text else [*features, target]
        values: DataMatrix
        if self.sparse:
            values = self.sparse.readings(table, numeric)
            complete = ~np.isnan(values @ np.zeros(len(numeric)))
        else:
            values = np.column_stack([np.zeros((len(table.lines), 0)), *table.readings(numeric)])
            complete = ~np.isnan(values).any(axis=1)
        targets = text_labels(table, target) if as_text else table.numbers(target)
        rows, components, owners = grouping(
            table, complete & (targets != "") if as_text else complete, node
        )
        kept = values[rows][:, : len(features)]
        return Dataset(compact(kept) if self.sparse else kept, targets[rows], components, owners)


class DatasetSettings(TableSource):
    """The keys that say where a regression's rows are."""

    path: InputFile | None = None
    """A table (CSV and the like, xlsx, Parquet or NumPy) or a LIBSVM file."""
    data: Annotated[Any, PlainValidator(given_table)] = None
    """In place of `path`: a DataFrame, an array, or a dict of columns, in which a matrix X stands
    for the columns X1, X2, …. That matrix may be one of SciPy's sparse ones."""
    format: Literal["table", "libsvm"] | None = None
    """Whether the file is a table or a LIBSVM file. Default: detected."""
    target: Name | None = None
    """The table's column to predict."""
    features: list[Name] | None = None
    """The columns to predict it from. Default: all other numeric columns, except dates."""
    node: Name | None = None
    """The table's column that names each row's node. Default: each row is a component."""
    test_path: InputFile | None = None
    """A test set: rows that no node holds, on which the summary and the trace give `test_error`.
    It is a table with the training data's columns, or a LIBSVM file if they are one."""
    test_data: Annotated[Any, PlainValidator(given_table)] = None
    """In place of `test_path`: a test set in any of the forms of `data`."""
    test_sheet: Name | None = None
    """The sheet to read, if `test_path` is a workbook that has several."""
    test_share: Fraction | None = None
    """In place of `test_path`: hold out this share of the rows, drawn at random by the seed."""

    @property
    def test_key(self) -> str | None:
        """The key that gives the test set, if there is one."""
        keys = ("test_path", "test_data", "test_share")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ScenarioError(f"cannot be given with {given[0]}. Remove one.", given[1])
        return given[0] if given else None

    def read(self, classifies: bool, multiclass: bool) -> tuple[Dataset, Dataset | None]:
        """The training rows, and those of `test_path` or `test_data`."""
        if self.test_path is None:
            forbid(self, "test_sheet", "without test_path")
        if self.data is not None:
            forbid(self, "format", "when data is given")
        libsvm, tested = self._is_libsvm(self.path), self.test_key in ("test_path", "test_data")
        if tested:
            with self._about_the_test_set():
                self._check_same_format(libsvm)
        if libsvm and self.path:
            forbid(self, TABLE_KEYS, 'on a LIBSVM file (format = "table" reads it as a table)')
            return self._read_libsvm(self.path)
        unused = _layout_keys(self.test_path) - _layout_keys(self.path)
        source = self._source(dict.fromkeys(unused))
        features, target, node = self._columns(source)
        as_text = classifies and holds_text(source.table, target, multiclass)
        rows = source.rows(features, target, node, as_text)
        names = list(map(source.names.__getitem__, features))
        if len(set(names)) < len(names):
            names = [f"{name} #{number}" for number, name in enumerate(names, start=1)]
        held = self._read_test(source, [*features, target], rows, classifies) if tested else None
        return rows._replace(names=names), held

    def _read_libsvm(self, path: Path) -> tuple[Dataset, Dataset | None]:
        features, labels, indices = read_indexed(path)
        if self.test_path is None:
            return plain_dataset(features, labels), None
        with self._about_the_test_set():
            test = read_indexed(self.test_path, indices)[:2]
        return plain_dataset(features, labels), plain_dataset(*test)

    def _is_libsvm(self, path: Path | None) -> bool:
        return path is not None and (self.format == "libsvm" if self.format else is_libsvm(path))

    def _check_same_format(self, libsvm: bool) -> None:
        if self._is_libsvm(self.test_path) != libsvm:
            kinds = ("a table", "a LIBSVM file")
            raise ScenarioError(
                f"is {kinds[not libsvm]}, but the training data are {kinds[libsvm]}, so their "
                "columns cannot be matched. Give both in one of the two forms."
            )

    @contextmanager
    def _about_the_test_set(self) -> Iterator[None]:
        """Give the readers' errors the test set's keys."""
        try:
            yield
        except ScenarioError as error:
            if error.key == "sheet":
                error.key, error.message = (
                    "test_sheet",
                    error.message.replace("Set sheet", "Set it"),
                )
            elif error.key in ("", "path", "data"):
                error.key = self.test_key or ""
            raise

    def _source(self, changes: dict[str, Any], name: str = "data") -> _Source:
        settings = self.model_copy(update=changes)
        sparse = settings.data if isinstance(settings.data, SparseTable) else None
        return _Source(settings.table(name), sparse)

    def _columns(self, source: _Source) -> tuple[list[int], int, int | None]:
        """The columns of the features, of the target and of the nodes' names."""
        table, sparse = source
        require(self, "target", f"to name the column to predict, one of: {listing(table.names)}")
        if sparse:
            sparse.require_dense(self.target, "target")
            sparse.require_dense(self.node, "node")
        target = table.find(self.target or "", "target")
        node = None if self.node is None else table.find(self.node, "node")
        others = [j for j in range(len(table.names)) if j not in (target, node)]
        if self.features is not None:
            features = source.find_all(self.features, "features")
        else:
            features = _default_features(table, others, alone=not sparse)
            if sparse:
                used = {*sparse.names, *(table.names[column] for column in features)}
                features = source.find_all([n for n in sparse.order if n in used], "features")
        if target in features:
            raise ScenarioError(
                "includes the target, which predicts itself. Remove it.", "features"
            )
        return features, target, node

    def _read_test(
        self, training: _Source, columns: list[int], rows: Dataset, classifies: bool
    ) -> Dataset:
        with self._about_the_test_set():
            own = {"path": self.test_path, "data": self.test_data, "sheet": self.test_sheet}
            unused = {"delimiter", "header"} - _layout_keys(self.test_path)
            source = self._source(own | dict.fromkeys(unused), "test_data")
            *features, target = _matching_columns(training, source, columns)
            if source.sparse:
                source.sparse.require_dense(source.names[target], "data")
            as_text = is_text(rows.targets)
            if classifies and not as_text and not source.table.holds_numbers(target):
                raise fault(
                    source.table.path,
                    "has no numeric labels, though the training rows do. Write them alike in both.",
                )
            return source.rows(features, target, None, as_text)


def _layout_keys(path: Path | None) -> set[str]:
    """Those of the keys `delimiter` and `header` that can apply to a file."""
    kind = "memory" if path is None else binary_format(path)
    return {"delimiter", "header"} if kind is None else {"header"} if kind == "xlsx" else set()


def _matching_columns(training: _Source, test: _Source, columns: list[int]) -> list[int]:
    """The test set's columns for some of the training data's: by name, if both have names."""
    names, others, path = training.names, test.names, test.table.path
    if others == names:
        return columns
    if training.table.has_header and test.table.has_header:
        known = {name.casefold() for name in names}
        found = test.find_all([names[column] for column in columns], "path")
        used = {others[column] for column in found}
        if extra := [name for name in others if name.casefold() not in known and name not in used]:
            warn(f"{path.name}: left out, as the training data lack them: {listing(extra)}.")
        return found
    if len(others) != len(names) or training.sparse or test.sparse:
        raise fault(
            path,
            f"has {count_of(len(others), 'column')} and the training data {len(names):,}, and "
            "without a header in both they cannot be matched. Give both the same columns.",
        )
    warn(
        f"{path.name}: only one of the test set and the training data has a header, so their "
        "columns are taken to be in the same order."
    )
    return columns


def _default_features(table: Table, others: list[int], alone: bool = True) -> list[int]:
    """The numeric columns, except calendar dates. Clocks and counters stay, since a trend over time
    is a common model, while one that is linear in a date's digits makes no sense. `alone` says that
    there are no features other than the table's."""
    numeric = [column for column in others if table.holds_numbers(column)]
    times = table.times_among(numeric)
    features = [column for column in numeric if times.get(column) != "calendar"]
    if alone and not features:
        features = numeric
    table.report_left_out(others, features, "features")
    doubtful = [table.names[column] for column in features if column in times]
    if doubtful and (len(features) > 1 or not alone):
        warn(
            f"{table.path.name}: used as features, though they look like times or counters: "
            f"{listing(doubtful)}. problem.features chooses the columns."
        )
    return features


def held_count(rows: int, share: float) -> int:
    return max(round(share * rows), 1)


def hold_out(
    data: Dataset, share: float, classifies: bool, generator: np.random.Generator
) -> tuple[Dataset, Dataset]:
    """Split off a random share of the rows. Each class and each named node keeps a row."""
    count = len(data.targets)
    order, spare = generator.permutation(count), np.ones(count, dtype=bool)
    component = np.repeat(np.arange(len(data.components) - 1), np.diff(data.components))
    for groups in [data.targets] * classifies + [component] * (data.owners is not None):
        spare[np.unique(groups[order], return_index=True)[1]] = False
    spare[0] = False
    if (wanted := held_count(count, share)) > spare.sum():
        raise ScenarioError(
            f"would hold out {wanted:,} of {count_of(count, 'row')}, which leaves too few to train "
            "on. Lower it, or use more rows.",
            "test_share",
        )
    held = np.zeros(count, dtype=bool)
    held[order[spare][-wanted:]] = True
    kept, test = np.flatnonzero(~held), np.flatnonzero(held)
    sizes = np.bincount(component[kept])
    return (
        data._replace(
            features=data.features[kept],
            targets=data.targets[kept],
            components=offsets(sizes[sizes > 0]),
        ),
        plain_dataset(data.features[test], data.targets[test]),
    )
