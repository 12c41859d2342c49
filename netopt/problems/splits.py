"""Uneven splits of a regression's rows over the nodes: by target, by label shares and by size."""

from typing import Literal

import numpy as np

from netopt.core.arrays import Integers, Vector, even_blocks, floats, integers, offsets
from netopt.core.errors import ScenarioError, count_of, warn
from netopt.core.parts import NonNegative, Numbers, Positive, forbid, require
from netopt.jit.draws import generator_for
from netopt.problems.base import Problem, ProblemSettings
from netopt.problems.labels import MOST_LEVELS
from netopt.problems.linear_model import Regression


class SplitSettings(ProblemSettings):
    """The keys that split a regression's rows over the nodes."""

    placement: Literal["named", "blocks", "shuffled", "sorted", "dirichlet"] = "named"  # type: ignore[assignment]
    """How rows are assigned to nodes. With "named", rows that name a node go to that node. The
    others ignore names. They cut the rows into consecutive blocks as they come ("blocks"), in a
    random order ("shuffled") or in the order of their targets ("sorted"); or each node draws its
    own shares of the classes ("dirichlet")."""
    concentration: Positive | None = None
    """For "dirichlet", α: a node's shares of the classes follow Dir(α·p), where p holds the shares
    in the data. Near 0 a node has one class, and at 1000 all nodes are alike."""
    sizes: Numbers | None = None
    """For each node, its number of rows, or any numbers in proportion to those. Default: equal."""
    size_spread: NonNegative | None = None
    """In place of `sizes`: draw them from a log-normal law, whose logarithm has this standard
    deviation. At 1, the largest of 20 nodes has about 40 times the rows of the smallest."""

    def split(self, problem: Problem, nodes: int, seed: int) -> tuple[Integers, Integers] | None:
        if self.placement == "dirichlet":
            require(self, "concentration", "to say how alike the nodes are: 0.1 hardly, 100 very")
        else:
            forbid(self, "concentration", 'unless placement = "dirichlet"')
        if self.placement == "named" and problem.owners is not None:
            forbid(self, "sizes size_spread", 'while placement = "named" follows the node column')
        uneven = self.sizes is not None or bool(self.size_spread)
        if self.placement in ("named", "blocks") and not uneven:
            return None
        assert isinstance(problem, Regression)
        starts = self._starts(len(problem.targets), nodes, seed)
        return self._order(problem, starts, generator_for("placement", seed)), starts

    def _starts(self, rows: int, nodes: int, seed: int) -> Integers:
        weights = self._weights(nodes, seed)
        remedy = "Lower network.nodes, or use more rows."
        if rows < nodes:
            raise ScenarioError(
                f"cannot give each of {nodes:,} nodes one of {count_of(rows, 'row')}. {remedy}",
                "placement",
            )
        if rows == nodes:
            warn(f"Each node holds a single row, however the rows are split. {remedy}")
        return even_blocks(rows, nodes) if weights is None else offsets(apportion(rows, weights))

    def _weights(self, nodes: int, seed: int) -> Vector | None:
        if self.sizes is not None:
            forbid(self, "size_spread", "when sizes are given")
            if len(self.sizes) != nodes:
                raise ScenarioError(
                    f"has {count_of(len(self.sizes), 'number')}, but the network has "
                    f"{count_of(nodes, 'node')} besides its center. Give one for each, or change "
                    "network.nodes.",
                    "sizes",
                )
            if min(self.sizes) <= 0:
                raise ScenarioError("must all be above 0, as every node gets a row.", "sizes")
            return floats(self.sizes) / max(self.sizes)
        if not self.size_spread:
            return None
        draws = generator_for("sizes", seed).standard_normal(nodes)
        with np.errstate(over="ignore"):
            return floats(np.exp(self.size_spread * (draws - draws.max())))

    def _order(
        self, problem: Regression, starts: Integers, generator: np.random.Generator
    ) -> Integers:
        targets = problem.targets
        if self.placement == "sorted":
            return np.argsort(targets, kind="stable")
        if self.placement == "shuffled":
            return generator.permutation(len(targets))
        if self.concentration is None:
            return np.arange(len(targets))
        levels, labels = np.unique(targets, return_inverse=True)
        if not problem.classes and len(levels) > MOST_LEVELS:
            raise ScenarioError(
                f'"dirichlet" needs classes, but the targets take {len(levels):,} values. Use '
                '"sorted", or a loss that classifies.',
                "placement",
            )
        return by_label_shares(labels, np.diff(starts), self.concentration, generator)


def apportion(total: int, weights: Vector) -> Integers:
    """Whole numbers of at least 1 that add up to `total`, in proportion to `weights` as far as that
    allows. The largest remainders are rounded up."""
    small = np.zeros(len(weights), dtype=bool)
    while True:
        quotas = np.where(small, 1.0, weights * ((total - small.sum()) / weights[~small].sum()))
        if not (short := quotas < 1 - 1e-9).any():
            break
        small |= short
    counts = np.maximum(integers(quotas), 1)
    counts[np.argsort(counts - quotas, kind="stable")[: total - counts.sum()]] += 1
    return counts


def by_label_shares(
    labels: Integers, sizes: Integers, concentration: float, generator: np.random.Generator
) -> Integers:
    """The rows, node after node, where each node draws its shares of the labels from Dir(α·p).

    Nodes draw in a random order, and p holds the shares among the rows that are left. With the
    shares among all rows, the last nodes would have to make up for the draws of all the others.
    """
    left, dealt = np.bincount(labels), []
    for node in generator.permutation(len(sizes)):
        wanted = sizes[node]
        while wanted:  # again if a class runs out
            (classes,) = left.nonzero()
            shares = generator.dirichlet(left[classes] / left.sum() * concentration)
            taken = np.minimum(generator.multinomial(wanted, shares), left[classes])
            left[classes] -= taken
            wanted -= taken.sum()
            dealt.append(np.repeat(classes * len(sizes) + node, taken))
    shuffled = generator.permutation(len(labels))
    holders = np.empty_like(labels)
    by_label = shuffled[np.argsort(labels[shuffled], kind="stable")]
    holders[by_label] = np.sort(np.concatenate(dealt)) % len(sizes)
    return np.argsort(holders, kind="stable")
