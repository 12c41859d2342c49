"""Regression and classification: reading or generating the rows of a linear model."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator
from scipy.sparse import csr_array, hstack

from netopt.core.arrays import Integers, Vector, floats
from netopt.core.errors import ScenarioError, listing, warn
from netopt.core.limits import check_size
from netopt.core.matrices import DataMatrix, compact, dense
from netopt.core.parts import Count, InputFile, Name, NonNegative, forbid, require
from netopt.files.columns import Table
from netopt.files.libsvm import is_libsvm, read_libsvm
from netopt.files.sparse_tables import SparseTable, given_table
from netopt.files.tables import TableSource
from netopt.jit.draws import generator_for
from netopt.problems.base import Problem, Sites, count_for, one_row_each
from netopt.problems.linear_model import Regression
from netopt.problems.losses import LossSettings
from netopt.problems.rows import grouped_rows, grouping
from netopt.problems.scaling import ScalingName, why_not_whitened
from netopt.problems.splits import SplitSettings
from netopt.sets.box import whole_space

_TABLE_KEYS = "target features node delimiter decimal header sheet missing"


class _Data(NamedTuple):
    """A regression's rows, sorted by component, and the features' names if they have any."""

    features: DataMatrix
    targets: Vector
    components: Integers
    owners: list[str] | None = None
    names: list[str] | None = None


class RegressionSettings(TableSource, LossSettings, SplitSettings):
    """Fit a linear model: minimize Σ loss(features·x, target) + l1·‖x‖₁ + l2·‖x‖².

    The data are a table or a LIBSVM file. Without `path`, features and true coefficients are drawn
    from the standard normal distribution. For hinge and logistic loss the targets take two values,
    of which the smaller counts as −1.
    """

    kind: Literal["regression"] = "regression"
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
    intercept: bool = False
    """Add a constant term, as the last coordinate. It is not penalized."""
    l1: NonNegative = 0.0
    """The weight of the penalty ‖x‖₁."""
    l2: NonNegative = 0.0
    """The weight of the penalty ‖x‖²."""
    scaling: ScalingName = "none"
    """Work in variables in which the features have unit size ("standard"), or are also uncorrelated
    ("whiten"). Results stay in your units. The nodes first send their statistics, and those bits
    are counted."""
    rows: Count | None = None
    """The number of rows to generate. Default: one for each node of the network, or 100."""
    dimension: Count | None = None
    """The number of features to generate."""
    scatter: NonNegative = 0.1
    """The standard deviation of the errors in generated targets."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if not self.has_table:
            forbid(self, f"{_TABLE_KEYS} format", "without path or data")
            require(self, "dimension", "to generate data, or give a file with path")
            data = self._generate(seed, count_for(self.rows, sites, 100), self.dimension or 1)
        else:
            forbid(self, "rows dimension scatter", "when a table is given")
            data = self._read()
        features, targets = data.features, data.targets
        penalized = features.shape[1] if self.l1 or self.l2 else 0
        if self.scaling == "whiten":
            if reason := why_not_whitened(*features.shape):
                raise ScenarioError(f'{reason}. Use "standard".', "scaling")
            features = dense(features)
        names = data.names or [f"x{column + 1}" for column in range(features.shape[1])]
        if self.intercept:
            names.append("(intercept)" if "intercept" in names else "intercept")
            features = _with_ones(features)
        targets, classes = _as_labels(targets) if self.classifies else (targets, None)
        return Regression(
            features=features if isinstance(features, csr_array) else floats(features),
            targets=targets,
            classes=classes,
            loss=self.build_loss(),
            l1=self.l1,
            l2=self.l2,
            penalized=penalized,
            intercept=self.intercept,
            scaling_name=self.scaling,
            names=names,
            least_scale=float(self.classifies),
            domain=whole_space(features.shape[1]),
            components=data.components,
            owners=data.owners,
        )

    def _generate(self, seed: int, rows: int, dimension: int) -> _Data:
        check_size("rows", rows, dimension)
        generator = generator_for("regression", seed)
        truth = generator.standard_normal(dimension)
        values = generator.standard_normal((rows, dimension + 1))
        values[:, -1] = np.einsum("ij,j->i", values[:, :-1], truth) + self.scatter * values[:, -1]
        if self.classifies:
            values[:, -1] = np.where(values[:, -1] < 0, -1.0, 1.0)
        return _Data(values[:, :-1], floats(values[:, -1]), one_row_each(rows))

    def _read(self) -> _Data:
        if self.data is not None:
            forbid(self, "format", "when data is given")
        elif self.path and (self.format == "libsvm" if self.format else is_libsvm(self.path)):
            forbid(self, _TABLE_KEYS, 'on a LIBSVM file (format = "table" reads it as a table)')
            matrix, labels = read_libsvm(self.path)
            return _Data(matrix, labels, one_row_each(len(labels)))
        table = self.table()
        require(self, "target", f"to name the column to predict, one of: {listing(table.names)}")
        if isinstance(self.data, SparseTable):
            return self._read_sparse(self.data, table)
        target, node, others = self._roles(table)
        if self.features is not None:
            features = [table.find(name, "features") for name in self.features]
        else:
            features = _default_features(table, others)
        names = self._names(table.names, features, target)
        values, components, owners = grouped_rows(table, [*features, target], node)
        return _Data(values[:, :-1], floats(values[:, -1]), components, owners, names)

    def _read_sparse(self, given: SparseTable, table: Table) -> _Data:
        given.require_dense(self.target, "target")
        given.require_dense(self.node, "node")
        (target, node, others), wanted = self._roles(table), self.features
        if wanted is None:
            kept = _default_features(table, others, alone=False)
            used = {*given.names, *(table.names[column] for column in kept)}
            wanted = [name for name in given.order if name in used]
        features = given.find_all(wanted, table, "features")
        names = self._names([*table.names, *given.names], features, target)
        values = given.readings(table, [*features, target])
        complete = ~np.isnan(values @ np.zeros(values.shape[1]))
        rows, components, owners = grouping(table, complete, node)
        targets = table.numbers(target)[rows]
        return _Data(compact(values[rows][:, :-1]), targets, components, owners, names)

    def _roles(self, table: Table) -> tuple[int, int | None, list[int]]:
        """The target's column, the nodes' column, and all others."""
        target = table.find(self.target or "", "target")
        node = None if self.node is None else table.find(self.node, "node")
        return target, node, [j for j in range(len(table.names)) if j not in (target, node)]

    def _names(self, known: list[str], features: list[int], target: int) -> list[str]:
        """The coefficients' names, once the choice of features has been checked."""
        if target in features:
            raise ScenarioError(
                "includes the target, which predicts itself. Remove it.", "features"
            )
        if not features and not self.intercept:
            raise ScenarioError(
                'leaves no column to predict from. Name some, or use kind = "estimate".', "features"
            )
        names = [known[column] for column in features]
        if len(set(names)) < len(names):
            names = [f"{name} #{number}" for number, name in enumerate(names, start=1)]
        return names


def _with_ones(features: DataMatrix) -> DataMatrix:
    ones = np.ones((features.shape[0], 1))
    if isinstance(features, csr_array):
        return hstack([features, csr_array(ones)], format="csr")
    return np.column_stack([features, ones])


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


def _as_labels(targets: Vector) -> tuple[Vector, list[str]]:
    classes = np.unique(targets)
    if set(classes) <= {-1.0, 1.0}:
        return targets, ["-1", "1"]
    if len(classes) != 2:
        raise ScenarioError(
            f"needs targets of two classes, but they are {listing([f'{c:g}' for c in classes])}. "
            "Use another loss, or another target.",
            "loss",
        )
    warn(f"The class {classes[0]:g} counts as −1, and {classes[1]:g} as +1.")
    return np.where(targets == classes[0], -1.0, 1.0), [f"{c:g}" for c in classes]
