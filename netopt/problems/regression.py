"""Regression and classification: the settings of a linear model, and its generated rows."""

from typing import Literal

import numpy as np
from scipy.sparse import csr_array, hstack

from netopt.core.arrays import Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.limits import check_size
from netopt.core.matrices import DataMatrix, dense
from netopt.core.parts import Count, NonNegative, forbid, require
from netopt.jit.draws import generator_for
from netopt.problems.base import Problem, Sites, count_for
from netopt.problems.dataset import (
    TABLE_KEYS,
    Dataset,
    DatasetSettings,
    held_count,
    hold_out,
    plain_dataset,
)
from netopt.problems.holdout import HeldRows
from netopt.problems.labels import Labels, check_test_labels, class_numbers, names_of, two_classes
from netopt.problems.linear_model import Regression
from netopt.problems.losses import LossSettings
from netopt.problems.scaling import ScalingName, why_not_whitened
from netopt.problems.splits import SplitSettings
from netopt.sets.box import whole_space


class RegressionSettings(DatasetSettings, LossSettings, SplitSettings):
    """Fit a linear model: minimize Σ loss(features·x, target) + l1·‖x‖₁ + l2·‖x‖².

    The data are a table or a LIBSVM file. Without `path`, features and true coefficients are drawn
    from the standard normal distribution. For hinge and logistic loss the targets take two values,
    numbers or text, of which the first in order counts as −1.
    """

    kind: Literal["regression"] = "regression"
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
        data, test = self._datasets(seed, sites)
        count = data.features.shape[1]
        if not count and not self.intercept:
            raise ScenarioError(
                'leaves no column to predict from. Name some, or use kind = "estimate".', "features"
            )
        names = data.names or [f"x{column + 1}" for column in range(count)]
        if self.intercept:
            names.append("(intercept)" if "intercept" in names else "intercept")
        classes = two_classes(data.targets) if self.classifies else None
        if test is not None and classes is not None:
            check_test_labels(test.targets, classes, False, self.test_key or "")
        features, targets = self._prepared(data, classes)
        return Regression(
            features=features,
            targets=targets,
            test=test and HeldRows(*self._prepared(test, classes)),
            classes=None if classes is None else names_of(classes),
            loss=self.build_loss(),
            l1=self.l1,
            l2=self.l2,
            penalized=count if self.l1 or self.l2 else 0,
            intercept=self.intercept,
            scaling_name=self.scaling,
            names=names,
            least_scale=float(self.classifies),
            domain=whole_space(len(names)),
            components=data.components,
            owners=data.owners,
        )

    def _datasets(self, seed: int, sites: Sites | None) -> tuple[Dataset, Dataset | None]:
        """The training rows, and the test set if there is one."""
        if self.has_table:
            forbid(self, "rows dimension scatter", "when a table is given")
            data, test = self.read(self.classifies, False)
        else:
            forbid(self, f"{TABLE_KEYS} format test_path test_data", "without path or data")
            require(self, "dimension", "to generate data, or give a file with path")
            data, test = self._generate(seed, self._row_count(sites), self.dimension or 1), None
        if self.test_share is None:
            return data, test
        return hold_out(data, self.test_share, self.classifies, generator_for("holdout", seed))

    def _row_count(self, sites: Sites | None) -> int:
        """The rows to generate. By default, enough that each node has one after the test set."""
        rows = wanted = count_for(self.rows, sites, 100)
        if self.test_share and not self.rows:
            rows = max(int(wanted / (1 - self.test_share)) - 1, wanted)
            check_size("test_share", rows, self.dimension or 1)
            while rows - held_count(rows, self.test_share) < wanted:
                rows += 1
        return rows

    def _generate(self, seed: int, rows: int, dimension: int) -> Dataset:
        check_size("rows", rows, dimension)
        generator = generator_for("regression", seed)
        truth = generator.standard_normal(dimension)
        values = generator.standard_normal((rows, dimension + 1))
        values[:, -1] = np.einsum("ij,j->i", values[:, :-1], truth) + self.scatter * values[:, -1]
        if self.classifies:
            values[:, -1] = np.where(values[:, -1] < 0, -1.0, 1.0)
        return plain_dataset(values[:, :-1], floats(values[:, -1]))

    def _prepared(self, data: Dataset, classes: Labels | None) -> tuple[DataMatrix, Vector]:
        """The features with a column for any intercept, and the targets as the loss takes them."""
        features, targets = data.features, data.targets
        if self.scaling == "whiten":
            if reason := why_not_whitened(*features.shape):
                raise ScenarioError(f'{reason}. Use "standard".', "scaling")
            features = dense(features)
        if self.intercept:
            features = _with_ones(features)
        if classes is not None:
            targets = 2 * class_numbers(targets, classes) - 1
        return features if isinstance(features, csr_array) else floats(features), floats(targets)


def _with_ones(features: DataMatrix) -> DataMatrix:
    ones = np.ones((features.shape[0], 1))
    if isinstance(features, csr_array):
        return hstack([features, csr_array(ones)], format="csr")
    return np.column_stack([features, ones])
