"""From a table's columns to complete rows, grouped by the node that each names."""

from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Integers, Matrix, floats, offsets
from netopt.files.columns import Table
from netopt.problems.base import one_row_each


class GroupedRows(NamedTuple):
    """A table's rows sorted by component, with where each component starts and its node's name."""

    values: Matrix
    components: Integers
    owners: list[str] | None


def grouped_rows(table: Table, columns: list[int], node: int | None) -> GroupedRows:
    """Group the complete rows into a component for each node, in order of appearance. With no node
    column, each row is a component."""
    values = np.column_stack(table.readings(columns))
    rows, components, owners = grouping(table, np.asarray(~np.isnan(values).any(axis=1)), node)
    return GroupedRows(floats(values[rows]), components, owners)


def grouping(
    table: Table, complete: np.ndarray, node: int | None
) -> tuple[Integers, Integers, list[str] | None]:
    """The numbers of the rows to keep, sorted by component, then the components and their nodes."""
    ids = None if node is None else table.ids(node)
    if ids is not None:
        complete = complete & (ids != "").to_numpy()
    table.skip_rows(~complete, "with a missing value")
    rows = np.flatnonzero(complete)
    if ids is None:
        return rows, one_row_each(len(rows)), None
    names = ids.filter(complete)
    owners = names.unique(maintain_order=True)
    groups = names.replace_strict(owners, range(len(owners))).to_numpy()
    return rows[np.argsort(groups, kind="stable")], offsets(np.bincount(groups)), owners.to_list()
