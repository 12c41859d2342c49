"""Regression and classification: the settings of a linear model, and its generated rows."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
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
from netopt.problems.labels import (
    Labels,
    all_classes,
    check_test_labels,
    class_numbers,
    names_of,
    two_classes,
)
from netopt.problems.linear_model import Regression
from netopt.problems.losses import LossSettings
from netopt.problems.multiclass import Multiclass
from netopt.problems.scaling import ScalingName, why_not_whitened
from netopt.problems.splits import SplitSettings
from netopt.sets.box import whole_space

_LossName = Literal["absolute", "squared", "huber", "quantile", "hinge", "logistic", "softmax"]


class RegressionSettings(DatasetSettings, LossSettings, SplitSettings):
    """Fit a linear model: minimize Σ loss(features·x, target) + l1·‖x‖₁ + l2·‖x‖².

    The data are a table or a LIBSVM file. Without `path`, features and true coefficients are drawn
    from the standard normal distribution. For hinge and logistic loss the targets take two values,
    numbers or text, of which the first in order counts as −1. For softmax they take any number of
    values, and x holds the coefficients of one class after those of another.
    """

    kind: Literal["regression"] = "regression"
    loss: _LossName = "absolute"  # type: ignore[assignment]
    """With r = prediction − target: |r| (absolute); r² (squared); r²/2 up to `threshold` and linear
    beyond (huber); the pinball loss (quantile); max(0, 1 − target·prediction) (hinge);
    log(1 + exp(−target·prediction)) (logistic); or, with a prediction for each class,
    log Σ exp(predictions) − the prediction for the row's class (softmax)."""
    intercept: bool = False
    """Add a constant term, as the last coordinate, or with softmax each class's last. It is not
    penalized."""
    l1: NonNegative = 0.0
    """The weight of the penalty ‖x‖₁."""
    l2: NonNegative = 0.0
    """The weight of the penalty ‖x‖²."""
    scaling: ScalingName = "none"
    """Work in variables in which the features have unit size ("standard"), or are also uncorrelated
    ("whiten"). Results stay in your units. The nodes first send their statistics, and those bits
    are counted."""
    unit: str = ""
    """The target's unit, which errors are labelled with. It converts nothing."""
    rows: Count | None = None
    """The number of rows to generate. Default: one for each node of the network, or 100."""
    dimension: Count | None = None
    """The number of features to generate."""
    scatter: NonNegative = 0.1
    """The standard deviation of the errors in generated targets."""
    classes: Annotated[Count, Field(ge=2)] | None = None
    """For softmax, the number of classes to generate. Default: 3."""

    @property
    def multiclass(self) -> bool:
        return self.loss == "softmax"

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if self.classifies:
            forbid(self, "unit", "on a classifier, which has no error in the target's units")
        data, test = self._datasets(seed, sites)
        count = data.features.shape[1]
        if not count and not self.intercept:
            raise ScenarioError(
                'leaves no column to predict from. Name some, or use kind = "estimate".', "features"
            )
        names = data.names or [f"x{column + 1}" for column in range(count)]
        if self.intercept:
            names.append("(intercept)" if "intercept" in names else "intercept")
        classes = self._classes(data.targets)
        if classes is not None and self.multiclass:
            check_size("loss", len(classes), max(len(names), len(data.targets)))
            names = [f"{label}: {name}" for label in names_of(classes) for name in names]
        if test is not None and classes is not None:
            check_test_labels(test.targets, classes, self.multiclass, self.test_key or "")
        features, targets = self._prepared(data, classes)
        return (Multiclass if self.multiclass else Regression)(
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
            unit=self.unit,
            true_coefficients=data.true_coefficients,
            least_scale=float(self.classifies),
            domain=whole_space(len(names)),
            components=data.components,
            owners=data.owners,
        )

    def _classes(self, targets: Labels) -> Labels | None:
        if self.multiclass:
            return all_classes(targets)
        return two_classes(targets) if self.classifies else None

    def _datasets(self, seed: int, sites: Sites | None) -> tuple[Dataset, Dataset | None]:
        """The training rows, and the test set if there is one."""
        if self.has_table:
            forbid(self, "rows dimension scatter classes", "when a table is given")
            data, test = self.read(self.classifies, self.multiclass)
        else:
            forbid(self, f"{TABLE_KEYS} format test_path test_data", "without path or data")
            require(self, "dimension", "to generate data, or give a file with path")
            generate = self._generate_classes if self.multiclass else self._generate
            generator = generator_for("regression", seed)
            data, test = generate(generator, self._row_count(sites), self.dimension or 1), None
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

    def _generate(self, generator: np.random.Generator, rows: int, dimension: int) -> Dataset:
        forbid(self, "classes", 'unless loss = "softmax"')
        check_size("rows", rows, dimension)
        truth = generator.standard_normal(dimension)
        values = generator.standard_normal((rows, dimension + 1))
        values[:, -1] = np.einsum("ij,j->i", values[:, :-1], truth) + self.scatter * values[:, -1]
        if self.classifies:
            values[:, -1] = np.where(values[:, -1] < 0, -1.0, 1.0)
        data = plain_dataset(values[:, :-1], floats(values[:, -1]))
        return data._replace(true_coefficients=truth)

    def _generate_classes(
        self, generator: np.random.Generator, rows: int, dimension: int
    ) -> Dataset:
        """Each row's class is the one whose prediction, with its error, is the largest."""
        count = self.classes or 3
        check_size("rows", max(rows, count), dimension + count)
        truth = generator.standard_normal((count, dimension))
        features, errors = np.hsplit(
            generator.standard_normal((rows, dimension + count)), [dimension]
        )
        labels = (np.einsum("ij,kj->ik", features, truth) + self.scatter * errors).argmax(axis=1)
        if (found := len(np.unique(labels))) < count:
            raise ScenarioError(
                f"asks for {count:,} classes, but only {found:,} occur in the {rows:,} rows drawn. "
                "Lower it, or raise rows, dimension or scatter.",
                "classes",
            )
        return plain_dataset(features, floats(labels))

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
            targets = class_numbers(targets, classes)
            targets = targets if self.multiclass else 2 * targets - 1
        return features if isinstance(features, csr_array) else floats(features), floats(targets)


def _with_ones(features: DataMatrix) -> DataMatrix:
    ones = np.ones((features.shape[0], 1))
    if isinstance(features, csr_array):
        return hstack([features, csr_array(ones)], format="csr")
    return np.column_stack([features, ones])
